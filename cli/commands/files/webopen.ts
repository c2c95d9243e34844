import { delimiter } from "node:path";
import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { gridPathOf } from "../../places/grid_path.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";

/** A desktop's opener that has not failed by now has become the browser. */
const OPENER_WAIT_MS = 2_000;

export const command = defineCommand({
  usage: "[PATH]",
  arity: [0, 1],
  description: "Open a file or directory in a browser; without PATH, the gateway's own page.\n" +
    "The browser is the one in $BROWSER, or else the desktop's.",
  flags: { ...GATEWAY_FLAGS, info: { short: "i", help: "open the page of details about it" } },
  examples: ["tahoe webopen", "tahoe webopen photos:2024/"],

  async run({ flags, args: [remote], globals }) {
    const place = remote ? await gridPathOf(remote, globals, flags) : undefined;
    const slash = place?.trailingSlash && place.path.length > 0 ? "/" : "";
    const { url: root } = await gatewayOf(globals, flags);
    const url = `${root}${place ? routeOf(place) : ""}${slash}${flags.info ? "?t=info" : ""}`;
    const chosen = Deno.env.get("BROWSER")?.split(delimiter).filter((line) => line.trim()) ?? [];
    for (const line of chosen) if (await openWith(line, url).catch(() => false)) return;
    if (chosen.length === 0 && await openOnDesktop(url).catch(() => false)) return;
    throw new TahoeError("io", "no browser could be started", {
      hint: "set BROWSER to a browser's program; BROWSER=echo prints the URL",
    });
  },
});

/** `line` is a program, or words with %s for the URL. No shell reads it. */
async function openWith(line: string, url: string): Promise<boolean> {
  const words = line.includes("%s") ? line.match(/"[^"]*"|'[^']*'|\S+/g)! : [line, "%s"];
  const [program, ...args] = words.map((word) => word.replace(/^(["'])(.*)\1$/, "$2"));
  const filled = args.map((word) => word.replaceAll("%s", () => url));
  return (await new Deno.Command(program, { args: filled }).spawn().status).success;
}

function openOnDesktop(url: string): Promise<boolean> {
  const openers: Record<string, string> = { darwin: "open", windows: "explorer.exe" };
  return Promise.try(() => {
    const { status } = new Deno.Command(openers[Deno.build.os] ?? "xdg-open", {
      args: [url],
      stdin: "null",
      stdout: "null",
      stderr: "null",
      detached: true,
    }).spawn();
    return Promise.race([
      status.then(({ success }) => success),
      new Promise<boolean>((resolve) => setTimeout(resolve, OPENER_WAIT_MS, true)),
    ]);
  });
}
