import { counted } from "../../../base/counted.ts";
import { type Archives, LATEST, readArchives } from "../../../node/backup/archives.ts";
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
  const rows = snapshots.map(({ name, time, cap }, i) => ({
    name,
    time: time / 1000,
    cap,
    isLatest: name === latest?.name,
    isUnchanged: cap === snapshots[i - 1]?.cap,
  }));
  if (latest?.name !== LATEST) return rows;
  return [...rows, {
    name: LATEST,
    time: null,
    cap: latest.cap,
    isLatest: true,
    isUnchanged: false,
  }];
}

function cellsOf({ name, time, isLatest, isUnchanged, totals, added }: Row): string[] {
  const notes = [
    isLatest && (time === null ? "not in Archives" : LATEST),
    isUnchanged && "unchanged",
    time !== null && 1000 * time > Date.now() && "in the future",
    totals && !totals.isWhole && "not all of it could be read",
  ];
  const sizes = totals && added
    ? [counted(totals.files, "file"), formatSize(totals.bytes), `${formatSize(added.bytes)} new`]
    : [];
  return [name, ...sizes, notes.filter(Boolean).join(", ")];
}
