import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { download } from "../../../node/tree/web/download.ts";
import { type Gateway, GATEWAY_FLAGS, gatewayOf } from "../../../node/tree/web/client.ts";
import { failedTo } from "../../../node/tree/web/refusal.ts";
import { describe, type GridPath, gridPathOf, routeOf } from "../../places/grid_path.ts";
import { capOf } from "../../../node/tree/web/listing.ts";
import { withHome } from "../../places/local_path.ts";
import { saveToFile, saveToStdout } from "../../places/output_file.ts";
import { showProgress } from "../../terminal/progress.ts";

export const command = defineCommand({
  usage: "REMOTE_FILE [LOCAL_FILE]",
  arity: [1, 2],
  description: "Fetch a file. LOCAL_FILE is replaced only once all of it has arrived, verified.\n" +
    "Without LOCAL_FILE, or with -, the content goes to stdout; exit code 0 means it is whole.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe get work:report.pdf report.pdf", 'tahoe get "$(cat photos.cap)" | tar x'],

  async run({ flags, args: [remote, path = "-"], globals }) {
    const source = await gridPathOf(remote, globals, flags);
    if (path === "") throw new TahoeError("usage", "LOCAL_FILE is empty");
    const gateway = await gatewayOf(globals, flags);
    const failed = failedTo(`fetch ${describe(source, "the file")}`);
    const cap = await fileCapAt(gateway, source).catch(failed);
    // In a pipeline, the terminal may belong to a pager or show the content itself.
    const quiet = globals.quiet || path === "-" && !await stdoutIsFile();
    using progress = showProgress({ quiet });
    const pieces = download(gateway, routeOf({ cap, path: [] }), { size: sizeIn(cap), progress });
    await (path === "-" ? saveToStdout(pieces) : saveToFile(withHome(path), pieces)).catch(failed);
  },
});

/** Asked for a directory's content, a gateway would answer with a web page. */
async function fileCapAt(gateway: Gateway, source: GridPath): Promise<string> {
  const cap = source.path.length > 0 ? capOf(await gateway.node(routeOf(source))) : source.cap;
  if (cap === undefined) throw new TahoeError("unsupported", "its link holds no cap to read it by");
  if (source.trailingSlash || /^(?:ro\.|imm\.)?URI:DIR2/.test(cap)) {
    throw new TahoeError("usage", "that names a directory, and `get` fetches a file", {
      hint: "`tahoe cp -r` fetches a directory",
    });
  }
  return cap;
}

function sizeIn(cap: string): number | undefined {
  const match = /URI:CHK:\w+:\w+:\d+:\d+:(\d{1,15})$/.exec(cap);
  return match ? Number(match[1]) : undefined;
}

function stdoutIsFile(): Promise<boolean> {
  return Deno.stat("/dev/stdout").then((info) => info.isFile, () => false);
}
