import { counted } from "../../../base/counted.ts";
import { type Archives, LATEST, readArchives } from "../../../node/backup/archives.ts";
import { omittedFrom } from "../../../node/backup/format.ts";
import { Sizes, type Stored, type Totals } from "../../../node/backup/history/sizes.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { defineCommand } from "../../syntax/command.ts";
import { failedTo } from "../../../base/failure.ts";
import { print } from "../../terminal/print.ts";
import { formatSize } from "../../terminal/progress.ts";
import { RunProgress } from "../../terminal/run_progress.ts";
import { aligned, jsonOf, otherNameLine, unreadableJson, unreadableLine } from "./output.ts";

interface Row {
  readonly name: string;
  /** In seconds since 1970. */
  readonly time: number | null;
  readonly cap: string;
  readonly isLatest: boolean;
  /** It has the cap of the one before. */
  readonly isUnchanged: boolean;
  readonly isComplete: boolean;
  /** How many entries its backup had to leave out. */
  readonly omitted: number;
  totals?: Totals;
  added?: Stored;
}

export const command = defineCommand({
  usage: "ALIAS:PATH",
  arity: [1, 1],
  description:
    "List the snapshots that `tahoe backup` has made in PATH, oldest first. Their names\n" +
    "are times in UTC. With --sizes, the exit code is 1 if a directory could not be read.",
  flags: {
    sizes: { help: "count what each holds, and what no earlier one does" },
    json: { help: "print the list as JSON, with each snapshot's cap" },
    ...GATEWAY_FLAGS,
  },
  examples: ["tahoe snapshots work:backups", "tahoe snapshots --sizes --json work:backups"],

  async run({ flags, args: [place], globals }) {
    const target = await gridPathOf(place, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    using progress = new RunProgress(globals.quiet ?? false);
    const tree = new WebTree(gateway);
    const archives = await readArchives(tree, target)
      .catch(failedTo(`list the snapshots of ${describe(target, "the target")}`));
    const rows = rowsOf(archives);
    const sizes = new Sizes(tree, { onProgress: progress.update });
    for (const row of flags.sizes ? rows : []) {
      ({ totals: [row.totals], added: row.added } = await sizes.add([row]));
    }
    progress[Symbol.dispose]();
    const { unreadable } = sizes;
    for (const one of unreadable) console.error(unreadableLine(one));
    const otherNames = [...archives.others.keys()].sort();
    await print(
      flags.json
        ? jsonOf({ snapshots: rows, otherNames, unreadable: unreadable.map(unreadableJson) })
        : [...aligned(rows.map(cellsOf)), ...otherNames.map(otherNameLine)],
    );
    return unreadable.length > 0 ? 1 : 0;
  },
});

function rowsOf({ snapshots, latest }: Archives): Row[] {
  // Latest was linked in the past, so a snapshot of the same content from the future is not it.
  const pointedTo =
    snapshots.findLast(({ cap, time }) => cap === latest?.cap && time <= Date.now()) ?? latest;
  const links = latest?.name === LATEST ? [...snapshots, latest] : snapshots;
  return links.map((link, i) => ({
    name: link.name,
    time: snapshots[i] ? snapshots[i].time / 1000 : null,
    cap: link.cap,
    isLatest: link === pointedTo,
    isUnchanged: link.cap === links[i - 1]?.cap,
    isComplete: omittedFrom(link.entry) === 0,
    omitted: omittedFrom(link.entry),
  }));
}

function cellsOf({ name, time, isLatest, isUnchanged, omitted, totals, added }: Row): string[] {
  const notes = [
    isLatest && (time === null ? "not in Archives" : LATEST),
    isUnchanged && "unchanged",
    omitted > 0 && `incomplete (${omitted} left out)`,
    time !== null && 1000 * time > Date.now() && "in the future",
    totals && !totals.isWhole && "not all of it could be read",
  ];
  const sizes = totals && added
    ? [counted(totals.files, "file"), formatSize(totals.bytes), `${formatSize(added.bytes)} new`]
    : [];
  return [name, ...sizes, notes.filter(Boolean).join(", ")];
}
