import { asciiJson } from "../../../base/ascii_json.ts";
import { byCodePoint, padded, widthOf } from "../../terminal/code_points.ts";
import { defineCommand, type FlagValues } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { parseJson, UnexpectedAnswer } from "../../../node/tree/web/client.ts";
import { failureTo } from "../../../base/failure.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { print } from "../../terminal/print.ts";
import { quotedIfControl, quotedIfNeeded } from "../../../base/quoting.ts";
import { report } from "../../terminal/report.ts";
import { entryOf } from "../../../node/tree/web/listing.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { statOrList, strongestCapOf } from "../../../node/tree/locations.ts";
import type { Entry } from "../../../node/tree/tree.ts";
import type { Metadata } from "../../../core/directory/metadata.ts";

/** An older link shows its year in place of its time of day. */
const RECENT_MS = 180 * 24 * 3600 * 1000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const FLAGS = {
  ...GATEWAY_FLAGS,
  long: { short: "l", help: "show the kind and rights (drwx), the size and when it was linked" },
  uri: { help: "show caps" },
  "readonly-uri": { help: "show read-only caps" },
  classify: { short: "F", help: "put / after a directory and * after a writable file" },
  json: { help: "show the gateway's JSON" },
} as const;

export const command = defineCommand({
  usage: "[PATH]",
  arity: [0, 1],
  description: "List a directory, by default tahoe:. The exit code is 2 if there is no such path.",
  flags: FLAGS,
  examples: ["tahoe ls", "tahoe ls -l photos:2024"],

  async run({ flags, args: [remote = ""], globals }) {
    const place = await gridPathOf(remote, globals, flags);
    const gateway = await gatewayOf(globals, flags);
    let found: Entry | string;
    try {
      found = flags.json
        ? await gateway.text("GET", routeOf(place, { t: "json" }))
        : await statOrList(new WebTree(gateway), place);
    } catch (error) {
      report(failureTo(`list ${describe(place)}`, error));
      return exitCodeOf(error);
    }
    if (typeof found === "string") {
      entryOf(parseJson(found));
      return await print(asciiJson(found));
    }
    const entries: [string, Entry][] = found.children
      ? [...found.children].sort(([a], [b]) => byCodePoint(a, b))
      : [[place.path.at(-1) ?? "", found]];
    await print(aligned(entries.map(([name, entry]) => rowOf(name, entry, flags))));
    if (entries.some(([, { kind }]) => kind === "unknown")) {
      console.error("tahoe: this listing has objects of a kind that the gateway does not know");
    }
  },
});

/** Python's `ls` exits with the HTTP status, or with -1 when there is none. */
function exitCodeOf(error: unknown): number {
  if (error instanceof UnexpectedAnswer) return 1;
  if (!(error instanceof GatewayError)) return 255;
  return error.status === 404 ? 2 : error.status % 256 || 1;
}

function rowOf(name: string, entry: Entry, flags: FlagValues<typeof FLAGS>): string[] {
  const { writeCap, readCap, size, metadata } = entry;
  const linked = (metadata?.tahoe as Metadata | undefined)?.linkcrtime || metadata?.ctime;
  const [kind, length, mark] = entry.kind === "directory"
    ? ["d", "-", "/"]
    : entry.kind === "file"
    ? ["-", String(size ?? "?"), writeCap ? "*" : ""]
    : ["?", "?", "?"];
  const mode = `${kind}${readCap ? "r" : "-"}${writeCap ? "w" : "-"}${kind === "d" ? "x" : "-"}`;
  return [
    ...(flags.long ? [mode, length, timeOf(linked)] : []),
    quotedIfControl(name) + (flags.classify ? mark : ""),
    ...(flags.uri ? [quotedIfNeeded(strongestCapOf(entry) ?? "-")] : []),
    ...(flags["readonly-uri"] ? [quotedIfNeeded(readCap || "-")] : []),
  ];
}

/** Any writer of the directory can have put anything here. */
function timeOf(seconds: unknown): string {
  const date = new Date(typeof seconds === "number" && seconds !== 0 ? seconds * 1000 : NaN);
  if (Number.isNaN(date.getTime())) return "-";
  const [day, hour, minute] = [date.getDate(), date.getHours(), date.getMinutes()]
    .map((number) => String(number).padStart(2, "0"));
  const old = Date.now() - date.getTime() > RECENT_MS;
  return `${MONTHS[date.getMonth()]} ${day} ${
    old ? ` ${date.getFullYear()}` : `${hour}:${minute}`
  }`;
}

/** As in Python, columns are flush right unless they hold caps or there is only one. */
function aligned(rows: readonly string[][]): string[] {
  const columns = (rows[0] ?? []).map((_, column, { length }) => {
    const flushLeft = length === 1 || rows.some((row) => row[column].startsWith("URI"));
    const width = rows.reduce((most, row) => Math.max(most, widthOf(row[column])), 0);
    return { flushLeft, width: flushLeft && column === length - 1 ? 0 : width };
  });
  return rows.map((row) =>
    columns.map(({ flushLeft, width }, at) => padded(row[at], width, flushLeft ? "right" : "left"))
      .join(" ")
  );
}
