import { asciiJson } from "../../../base/ascii_json.ts";
import { TahoeError } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import { redact } from "../../../core/redact.ts";
import { contentOf, parseJson } from "../../../node/tree/web/client.ts";
import { linesOf } from "../../../node/tree/web/lines.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import type {
  Notice,
  ReencodeEvent,
  ReencodeTotals,
} from "../../../node/upkeep/reencode/report.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { defineCommand } from "../../syntax/command.ts";
import { failedTo } from "../../../base/failure.ts";
import { untilInterrupted } from "../../terminal/interruption.ts";
import { print } from "../../terminal/print.ts";
import { formatSize, progressLine, showProgress } from "../../terminal/progress.ts";

const SOME_FAILED = 2;
const PROGRESS_LINE_MILLISECONDS = 10_000;
/** Of what is kept for one reason, which may hold for every directory. */
const MAX_KEPT_SHOWN = 20;
const RESUME = "run the same command again to resume";

/** What no run can change, and none can see. */
const NOTES = [
  "Immutable files and directories get new caps. An old cap that is held elsewhere, as in another " +
  "tree, an alias or a message, keeps the old encoding. Upkeep of this tree stops renewing it, so " +
  "it works only while its leases last.",
  "Old shares take up room until their leases expire.",
  "The next `tahoe backup` reads its files again, and does not reuse the old caps in its cache. " +
  "Python's command would, as would a backup through Python's gateway: delete " +
  "private/backupdb.sqlite there.",
];

interface Result {
  readonly encoding: { readonly needed: number; readonly total: number };
  readonly totals: ReencodeTotals;
  readonly kept: Omit<Notice, "type">[];
  readonly failed: Omit<Notice, "type">[];
}

export const command = defineCommand({
  usage: "ALIAS:[PATH]",
  arity: [1, 1],
  description:
    "Store a tree again under the gateway's present shares.needed and shares.total. Each\n" +
    "link keeps its metadata, and is swapped once its new file has been verified. What is\n" +
    "mutable keeps its caps. Nothing is deleted, and a run that was cut short resumes. The\n" +
    "exit code is 0 if all that can be changed has been, 2 if something failed, and 1 if\n" +
    "the run did not finish.",
  flags: {
    ...GATEWAY_FLAGS,
    "dry-run": { help: "only count what would be done, and name what would not" },
    json: { help: "print the result as JSON" },
  },
  examples: ["tahoe reencode --dry-run tahoe:", "tahoe reencode tahoe:backups"],

  async run({ flags, args: [place], globals: { quiet }, globals }) {
    const dryRun = flags["dry-run"] ?? false;
    const at = await gridPathOf(place, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    return await untilInterrupted(dryRun ? "no link was changed" : RESUME, async (signal) => {
      const route = routeOf(at, { t: "reencode", "dry-run": dryRun });
      using answer = await gateway.request("POST", route, { body: contentOf(""), signal })
        .catch((error) => {
          if (!(error instanceof GatewayError) || gateway.hasTree) throw error;
          throw new TahoeError("unsupported", "Python's gateway has no such request");
        }).catch(failedTo(`reencode ${describe(at, "the tree")}`));
      const show = flags.json ? () => {} : noticePrinter(at.path);
      const result = await follow(answer.body, quiet, show).catch((error) => {
        if (!(error instanceof TahoeError)) throw error;
        const message = `the re-encoding did not finish: ${error.message}`;
        throw new TahoeError(error.kind, message, { hint: RESUME, cause: error });
      });
      const { files, directories, links, failed } = result.totals;
      const notes = files + directories + links > 0 ? NOTES : [];
      await print(
        flags.json
          ? asciiJson(JSON.stringify({ dryRun, ...result, notes }, null, 1))
          : [...summary(result, dryRun), ...quiet ? [] : notes.map((note) => `note: ${note}`)],
      );
      return failed > 0 ? SOME_FAILED : 0;
    });
  },
});

async function follow(
  body: AsyncIterable<Uint8Array>,
  quiet: boolean | undefined,
  show: (notice: Notice) => void,
): Promise<Result> {
  using progress = showProgress({ quiet });
  const [kept, failed]: Result["kept"][] = [[], []];
  let encoding: Result["encoding"] | undefined;
  let plan: { totals: ReencodeTotals; at: number } | undefined;
  let shownAt = performance.now();
  for await (const lines of linesOf(body)) {
    for (const line of lines) {
      if (line.startsWith("ERROR:")) {
        throw new TahoeError("io", printable(redact(line.slice(6).trim())));
      }
      const event = parseJson(line) as ReencodeEvent;
      if (event.type === "encoding") encoding = { needed: event.needed, total: event.total };
      if (event.type === "plan") plan = { totals: event.totals, at: performance.now() };
      if (event.type === "done" && encoding) {
        return { encoding, totals: event.totals, kept, failed };
      }
      if (event.type === "kept" || event.type === "failed") {
        ({ kept, failed })[event.type].push({ path: event.path, reason: event.reason });
        show(event);
      }
      if (event.type !== "progress") continue;
      const text = plan
        ? `${objectsIn(event.totals)}/${objectsIn(plan.totals)}  ` +
          progressLine(event.bytes, plan.totals.bytes, (performance.now() - plan.at) / 1000)
        : `counting: ${objectsIn(event.totals)} to store again, ${formatSize(event.bytes)}`;
      progress.waitFor(text);
      const isDue = performance.now() - shownAt >= PROGRESS_LINE_MILLISECONDS;
      if (quiet || !isDue || Deno.stderr.isTerminal()) continue;
      shownAt = performance.now();
      console.error(text);
    }
  }
  throw new TahoeError("io", "the gateway stopped answering");
}

function noticePrinter(start: readonly string[]): (notice: Notice) => void {
  const erase = Deno.stderr.isTerminal() ? "\r\x1b[K" : "";
  const counts = new Map<string, number>();
  return ({ type, path, reason }) => {
    const count = type === "kept" ? (counts.get(reason) ?? 0) + 1 : 0;
    if (count > 0) counts.set(reason, count);
    if (count > MAX_KEPT_SHOWN + 1) return;
    const name = count > MAX_KEPT_SHOWN
      ? "more, which --json lists"
      : describe({ path: [...start, ...path] }, "the root");
    console.error(erase + printable(`${type}: ${name}: ${reason}`));
  };
}

function summary({ encoding: { needed, total }, totals }: Result, isDryRun: boolean): string[] {
  const { files, directories, bytes, shareBytes, resumed, links, skipped, kept, failed } = totals;
  const verdict = isDryRun
    ? "Dry run: nothing was stored again, and no link was changed."
    : failed > 0
    ? "Some of the tree is NOT stored again; mend what is listed above, and run this again."
    : `All that can be changed is now ${needed}-of-${total}.`;
  return [
    `${isDryRun ? "would store again" : "stored again and verified"} as ${needed}-of-${total}: ` +
    `${files} file${files === 1 ? "" : "s"} and ` +
    `${directories} director${directories === 1 ? "y" : "ies"}, ` +
    `${formatSize(bytes)} in ${formatSize(shareBytes)} of shares` +
    (resumed > 0 ? `; ${resumed} of them in an earlier run` : ""),
    `links ${isDryRun ? "to swap" : "swapped"}: ${links}`,
    `skipped, as literal or ${needed}-of-${total} already: ${skipped}`,
    `cannot be changed: ${kept}`,
    `${isDryRun ? "would fail" : "failed"}: ${failed}`,
    verdict,
  ];
}

function objectsIn({ files, directories }: ReencodeTotals): number {
  return files + directories;
}
