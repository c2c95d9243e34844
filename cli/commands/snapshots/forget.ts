import { systemClock } from "../../../base/clock.ts";
import { counted } from "../../../base/counted.ts";
import { TahoeError } from "../../../base/errors.ts";
import { parsePeriod } from "../../../base/period.ts";
import { forgetSnapshots, type Forgetting } from "../../../node/backup/forget.ts";
import { omittedFrom } from "../../../node/backup/format.ts";
import { COUNTED_RULES, keepsAnything, type Rules } from "../../../node/backup/retention.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { defineCommand } from "../../syntax/command.ts";
import { failedTo } from "../../../base/failure.ts";
import { untilInterrupted } from "../../terminal/interruption.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";
import { formatSize } from "../../terminal/progress.ts";
import { RunProgress } from "../../terminal/run_progress.ts";
import { leaseLines, leasesAt } from "./leases.ts";
import { jsonOf, otherNameLine, unreadableJson, unreadableLine } from "./output.ts";

export const command = defineCommand({
  usage: "ALIAS:PATH",
  arity: [1, 1],
  description:
    "Unlink the snapshots in PATH/Archives that no rule keeps, and say how much space that\n" +
    "frees and when. No share is deleted: servers that expire leases do that. Days are those\n" +
    "of UTC. The newest snapshot, the newest complete one and Latest always stay, as does any\n" +
    "other kind of name.",
  flags: {
    "keep-last": { value: "N", help: "keep the N newest" },
    "keep-daily": { value: "N", help: "keep the newest of each day, for N days that have one" },
    "keep-weekly": { value: "N", help: "the same for weeks, which begin on Monday" },
    "keep-monthly": { value: "N", help: "the same for months" },
    "keep-yearly": { value: "N", help: "the same for years" },
    "keep-within": {
      value: "PERIOD",
      help: "keep all from this long before the newest, such as 30d or 1y6m",
    },
    "allow-damage": { help: "go on even if part of a kept snapshot cannot be read" },
    "dry-run": { help: "only say what would be done" },
    json: { help: "print the result as JSON" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe forget --dry-run --keep-last=3 work:backups",
    "tahoe forget --keep-daily=7 --keep-weekly=5 --keep-monthly=12 work:backups",
  ],

  async run({ flags, args: [place], globals }) {
    const [rules, isDryRun] = [rulesOf(flags), flags["dry-run"] ?? false];
    const target = await gridPathOf(place, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    const consequence = isDryRun ? "nothing was changed" : "run the same command again to finish";
    return await untilInterrupted(consequence, async (signal) => {
      using progress = new RunProgress(globals.quiet ?? false);
      const failed = failedTo(`forget snapshots of ${describe(target, "the target")}`);
      // Asked first, so that a failure cannot hide what has been removed.
      const leases = await leasesAt(gateway, target, signal).catch(failed);
      const result = await forgetSnapshots(new WebTree(gateway), target, {
        rules,
        clock: systemClock,
        isDryRun,
        allowsDamage: flags["allow-damage"],
        signal,
        onProgress: progress.update,
      }).catch(failed);
      for (const one of result.unreadable) progress.warn(unreadableLine(one));
      progress[Symbol.dispose]();
      const { verdicts, removed, spared, otherNames, released, unreadable } = result;
      await print(
        flags.json
          ? jsonOf({
            dryRun: isDryRun,
            kept: verdicts.filter(({ reasons }) => reasons.length > 0)
              .map(({ snapshot: { name }, reasons }) => ({ name, reasons })),
            removed,
            spared,
            otherNames,
            released,
            unreadable: unreadable.map(unreadableJson),
            ...leases,
          })
          : [
            ...globals.quiet ? [] : tableOf(result),
            ...summaryOf(result, isDryRun),
            ...leaseLines(leases, removed.length > 0 && released.shareBytes > 0),
          ],
      );
      return 0;
    });
  },
});

function rulesOf(flags: { readonly [Rule in keyof Rules as `keep-${Rule}`]?: string }): Rules {
  const counts = COUNTED_RULES.map((rule) => {
    const text = flags[`keep-${rule}`] ?? "0";
    if (/^\d{1,9}$/.test(text)) return [rule, Number(text)];
    throw new TahoeError("usage", `--keep-${rule} needs a whole number, and not ${quoted(text)}`);
  });
  const period = flags["keep-within"];
  const rules: Rules = {
    ...Object.fromEntries(counts),
    within: period === undefined ? undefined : parsePeriod(period),
  };
  if (period !== undefined && !rules.within) {
    throw new TahoeError("usage", `--keep-within needs a period, and not ${quoted(period)}`, {
      hint: "write it like 30d or 1y6m: years, months, weeks, days and hours, in that order",
    });
  }
  if (keepsAnything(rules)) return rules;
  throw new TahoeError("usage", "no rule says what to keep, so nothing is forgotten", {
    hint: "give one that is more than zero, such as --keep-last=10 or --keep-within=30d",
  });
}

function tableOf({ verdicts, spared, otherNames }: Forgetting): string[] {
  const rows = verdicts.map(({ snapshot: { name, entry }, reasons }) => {
    const why = spared.includes(name) ? "the target changed meanwhile" : reasons.join(", ");
    const row = why ? `keep    ${name}  ${why}` : `forget  ${name}`;
    return omittedFrom(entry) > 0 ? `${row}  (incomplete)` : row;
  });
  return [...rows, ...otherNames.map((name) => `keep    ${otherNameLine(name)}`)];
}

function summaryOf(result: Forgetting, isDryRun: boolean): string[] {
  const { verdicts, removed, spared, unreadable } = result;
  const { files, directories, bytes, shareBytes } = result.released;
  const [count, kept] = [counted(removed.length, "snapshot"), verdicts.length - removed.length];
  const verdict = isDryRun
    ? `Dry run: would forget ${count}, and keep ${kept}.`
    : `Forgot ${count}, and kept ${kept}.`;
  if (removed.length === 0) return [verdict];
  const space = shareBytes === 0
    ? "That frees no space: they hold nothing of their own"
    : `Only they hold ${counted(files, "file")} and ${directories} ` +
      `director${directories === 1 ? "y" : "ies"}: ${formatSize(bytes)}, ` +
      `in ${formatSize(shareBytes)} of shares`;
  const doubt = unreadable.length > 0
    ? ", as far as they could be read"
    : spared.length > 0
    ? ", with those that were to go and stay"
    : "";
  return [verdict, `${space}${doubt}.`];
}
