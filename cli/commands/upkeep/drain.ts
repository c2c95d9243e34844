import { TahoeError } from "../../../base/errors.ts";
import { redact } from "../../../core/redact.ts";
import type { DrainEvent, DrainTotals } from "../../../node/upkeep/drain.ts";
import { defineCommand, type Globals } from "../../syntax/command.ts";
import { contentOf, parseJson } from "../../../node/tree/web/client.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { aliasesOf, gridPathOf } from "../../places/grid_path.ts";
import { queryOf } from "../../../node/tree/web/routes.ts";
import { linesOf } from "../../../node/tree/web/lines.ts";
import { print } from "../../terminal/print.ts";
import { formatSize, showProgress } from "../../terminal/progress.ts";
import { quoted } from "../../../base/quoting.ts";
import { printable } from "../../../base/printable.ts";

/** As `check --strict` has for what is unhealthy. */
const STILL_NEEDED = 2;
const PROGRESS_LINE_MILLISECONDS = 10_000;

interface ServerLine {
  readonly type: "server";
  readonly name: string;
  readonly isConnected: boolean;
  readonly takesNewShares: boolean;
}

export const command = defineCommand({
  usage: "SERVER ALIAS...",
  arity: [2, Infinity],
  description:
    "Rebuild elsewhere all that these trees keep on SERVER, verify every byte, and say\n" +
    "whether it can be switched off for them. SERVER is an ID, the start of one, or a\n" +
    "nickname. Paths and caps work as well as aliases. Nothing is deleted, and a run that\n" +
    "was cut short resumes. The exit code is 0 if the server can go, 2 if it is still\n" +
    "needed, and 1 if the drain did not finish.",
  flags: {
    ...GATEWAY_FLAGS,
    "dry-run": { help: "only count what would be done; exit with 2 if an obstacle shows already" },
    afresh: { help: "verify again what an unfinished drain has verified" },
  },
  examples: ["tahoe drain --dry-run attic tahoe:", "tahoe drain attic tahoe: photos:2024"],

  async run({ flags, args: [server, ...places], globals }) {
    const roots = [];
    for (const text of places) roots.push(await rootOf(text, globals, flags));
    using gateway = await gatewayOf(globals, flags);
    const route = `drain${queryOf({ server, "dry-run": flags["dry-run"], afresh: flags.afresh })}`;
    const body = contentOf(JSON.stringify(roots));
    using answer = await gateway.request("POST", route, { body }).catch(failedTo("drain"));
    const { subject, canSwitchOff, totals } = await follow(answer.body, globals);
    const trees = roots.map(({ name }) => name).join(", ");
    const lines = flags["dry-run"] ? forecast(subject, totals) : [
      ...summary(subject, totals),
      canSwitchOff
        ? `${subject.name} can be switched off, as far as ${trees} is concerned.`
        : `Do NOT switch off ${subject.name}: ${
          count(totals.obstacles, "obstacle")
        }, listed above.`,
    ];
    await print(lines.map(printable));
    return totals.obstacles > 0 ? STILL_NEEDED : 0;
  },
});

/** A bare word is an alias if there is one of that name. The name is for messages: it has no cap. */
async function rootOf(
  text: string,
  globals: Globals,
  flags: { readonly "dir-cap"?: string },
): Promise<{ name: string; cap: string; path: readonly string[] }> {
  const isAlias = !text.includes(":") && (await aliasesOf(globals, flags)).has(text);
  const typed = isAlias ? `${text}:` : text;
  const { root: cap, path } = await gridPathOf(typed, globals, flags);
  const name = typed.includes(cap) ? ["<cap>", ...path].join("/") : typed.replace(/\/$/, "");
  return { name, cap, path };
}

async function follow(
  body: AsyncIterable<Uint8Array>,
  { quiet }: Globals,
): Promise<{ subject: ServerLine; canSwitchOff: boolean; totals: DrainTotals }> {
  using progress = showProgress({ quiet });
  const erase = Deno.stderr.isTerminal() ? "\r\x1b[K" : "";
  let subject: ServerLine | undefined;
  let shownAt = performance.now();
  for await (const lines of linesOf(body)) {
    for (const line of lines) {
      if (line.startsWith("ERROR:")) throw unfinished(printable(redact(line.slice(6).trim())));
      const event = parseJson(line) as DrainEvent | ServerLine;
      if (event.type === "server") {
        subject = event;
        console.error(erase + printable(adviceOn(event)));
      } else if (event.type === "obstacle") {
        console.error(erase + printable(`${quoted(event.path)}: ${event.reason}`));
      } else if (event.type === "progress") {
        const { files, rebuiltBytes, verifiedBytes } = event.totals;
        const text = printable(
          `${files} done, ${formatSize(rebuiltBytes)} rebuilt, ` +
            `${formatSize(verifiedBytes)} verified; at ${quoted(event.path)}`,
        );
        progress.waitFor(text);
        if (quiet || erase || performance.now() - shownAt < PROGRESS_LINE_MILLISECONDS) continue;
        shownAt = performance.now();
        console.error(text);
      } else if (event.type === "verdict" && subject) return { subject, ...event };
    }
  }
  throw unfinished("the gateway stopped answering");
}

function unfinished(reason: string): TahoeError {
  return new TahoeError("io", `the drain did not finish: ${reason}`, {
    hint: "keep the server on, and run the same command again to resume",
  });
}

function adviceOn({ name, isConnected, takesNewShares }: ServerLine): string {
  const cure = "set readonly = true under [storage] in its tahoe.cfg";
  if (!isConnected) {
    return `${name} is not connected. Should it return, new uploads go to it unless you ${cure}.`;
  }
  return takesNewShares
    ? `warning: ${name} is not read-only, so new uploads still go to it; ${cure} and restart it`
    : `${name} takes no new shares. If that is only because it is full, ${cure}.`;
}

function summary(subject: ServerLine, totals: DrainTotals): string[] {
  return [
    holdings(subject, totals),
    `rebuilt elsewhere: ${amount(totals.rebuilt, totals.rebuiltBytes)}`,
    `verified: ${amount(totals.verified, totals.verifiedBytes)}` +
    (totals.resumed > 0 ? `, and ${totals.resumed} in an earlier run` : ""),
  ];
}

function forecast(subject: ServerLine, totals: DrainTotals): string[] {
  return [
    holdings(subject, totals),
    `would rebuild elsewhere: ${amount(totals.rebuilt, totals.rebuiltBytes)}`,
    `would verify: ${amount(totals.verified, totals.verifiedBytes)}`,
    `Dry run: ${
      count(totals.obstacles, "obstacle")
    } found, nothing changed. Keep ${subject.name} on for now.`,
  ];
}

function holdings({ name, isConnected }: ServerLine, totals: DrainTotals): string {
  const held = isConnected ? amount(totals.held, totals.heldBytes) : "not known";
  return `${count(totals.files, "object")} checked; on ${name}: ${held}`;
}

function amount(objects: number, bytes: number): string {
  return `${count(objects, "object")}, ${formatSize(bytes)} of shares`;
}

function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}
