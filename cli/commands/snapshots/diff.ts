import { TahoeError } from "../../../base/errors.ts";
import type { FileKind } from "../../../base/system/local/files.ts";
import {
  type Archives,
  chooseSnapshot,
  readArchives,
  type SnapshotLink,
} from "../../../node/backup/archives.ts";
import { excluder, type Excludes, pathExcluder } from "../../../node/backup/excludes.ts";
import type { Aspect, Version } from "../../../node/backup/history/aspects.ts";
import { diffSnapshots } from "../../../node/backup/history/diff.ts";
import type { Unreadable } from "../../../node/backup/history/reader.ts";
import type { OnProgress } from "../../../node/backup/progress.ts";
import { compareWithDisk } from "../../../node/backup/restore/compare.ts";
import { sourceOf } from "../../../node/backup/restore/source.ts";
import type { Tree } from "../../../node/tree/tree.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { EXCLUDE_FLAGS, excludesOf } from "../../backup/exclude_flags.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { exactPath } from "../../places/local_path.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { defineCommand } from "../../syntax/command.ts";
import { requireText } from "../../syntax/exact_arguments.ts";
import { failedTo } from "../../../base/failure.ts";
import { print } from "../../terminal/print.ts";
import { RunProgress } from "../../terminal/run_progress.ts";
import { Findings, pathJson, shownPath, versionJson } from "./output.ts";

const EXIT_DIFFERENT = 2;
const CHANGES = ["added", "removed", "modified", "metadata"] as const;
const MARKS = { added: "+", removed: "-", modified: "M", metadata: "U" } as const;
const SUBSTANCE: readonly Aspect[] = ["kind", "content", "target", "device"];

interface Row {
  readonly change: typeof CHANGES[number];
  readonly path: readonly string[];
  /** As it was, unless it is added. */
  readonly kind: FileKind;
  readonly aspects: readonly Aspect[];
  readonly before?: Version;
  readonly after?: Version;
}

export const command = defineCommand({
  usage: "ALIAS:PATH [OLD [NEW]]",
  arity: [1, 3],
  takesAnyBytes: true,
  description:
    "Show what differs between two of the snapshots in PATH, each given by its name, a date or\n" +
    "Latest. NEW is by default Latest, and OLD the one before that. The marks are + added,\n" +
    "- removed, M modified, and U for metadata alone. The exit code is 0 if nothing differs,\n" +
    "2 if something does, and 1 if something could not be read.",
  flags: {
    disk: { value: "DIR", help: "compare OLD, by default Latest, with this local directory" },
    "ignore-timestamps": { help: "with --disk, also read files whose size and time are as saved" },
    ...EXCLUDE_FLAGS,
    json: { help: "print the differences as JSON" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe diff work:backups",
    "tahoe diff work:backups 2026-03-01 2026-03-31",
    "tahoe diff --disk ~/src --exclude-vcs work:src",
  ],

  async run({ flags, args: [place, older, newer], globals }) {
    const local = ["ignore-timestamps", ...Object.keys(EXCLUDE_FLAGS)].find((one) => one in flags);
    if (flags.disk === undefined && local) throw new TahoeError("usage", `--${local} needs --disk`);
    if (flags.disk === "") throw new TahoeError("usage", "--disk is empty");
    if (flags.disk && newer !== undefined) {
      throw new TahoeError("usage", "--disk takes the place of NEW, so name one snapshot at most");
    }
    const excludes = await excludesOf(flags);
    requireText([place]);
    const target = await gridPathOf(place, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    using progress = new RunProgress(globals.quiet ?? false);
    const tree = new WebTree(gateway);
    const archives = await readArchives(tree, target)
      .catch(failedTo(`list the snapshots of ${describe(target, "the target")}`));
    const to = flags.disk ? undefined : chooseSnapshot(archives, newer);
    const from = to && older === undefined
      ? previous(archives, to)
      : chooseSnapshot(archives, older);
    const rows = to
      ? betweenSnapshots(tree, from, to, progress.update)
      : await againstDisk(tree, from, exactPath(flags.disk!), {
        excludes,
        readsAll: flags["ignore-timestamps"],
        onProgress: progress.update,
      }).catch(failedTo(`compare ${from.name} with the disk`));

    const findings = new Findings(progress, flags.json ? "changes" : undefined);
    const totals = { added: 0, removed: 0, modified: 0, metadata: 0 };
    for await (const row of rows) {
      if ("error" in row) {
        findings.addUnreadable(row);
        continue;
      }
      totals[row.change]++;
      await findings.add(() => [lineOf(row)], () => jsonOf(row));
    }
    await findings.end({ from: from.name, to: to?.name ?? null, totals });
    if (findings.unreadable.length > 0) {
      throw new TahoeError("unrecoverable", "what could not be read may differ too");
    }
    const counts = CHANGES.filter((change) => totals[change] > 0)
      .map((change) => `${totals[change]} ${change === "metadata" ? "in metadata alone" : change}`);
    if (!flags.json && !globals.quiet) {
      await print(
        `${from.name} to ${to?.name ?? "the disk"}: ${counts.join(", ") || "no difference"}`,
      );
    }
    return findings.count > 0 ? EXIT_DIFFERENT : 0;
  },
});

function previous({ snapshots }: Archives, { name }: SnapshotLink): SnapshotLink {
  const found = snapshots.filter((one) => one.name < name).at(-1);
  if (found) return found;
  throw new TahoeError("not-found", `there is no snapshot before ${name}`, {
    hint: "--disk=DIR compares it with a local directory",
  });
}

async function* betweenSnapshots(
  tree: Tree,
  from: SnapshotLink,
  to: SnapshotLink,
  onProgress: OnProgress,
): AsyncGenerator<Row | Unreadable> {
  for await (const found of diffSnapshots(tree, [from, to], { onProgress })) {
    if ("error" in found) {
      yield found;
      continue;
    }
    const { before, after, aspects } = found;
    const change = !before ? "added" : !after ? "removed" : changeOf(aspects);
    yield { ...found, change, kind: (before ?? after!).saved.kind };
  }
}

async function againstDisk(
  tree: Tree,
  snapshot: SnapshotLink,
  directory: string,
  options: { excludes: Excludes; readsAll?: boolean; onProgress: OnProgress },
): Promise<(Row | Unreadable)[]> {
  const { excludes: { names = [], paths = [] }, readsAll, onProgress } = options;
  const [excludesName, excludesPath] = [excluder(names), pathExcluder(paths, directory)];
  const rows: (Row | Unreadable)[] = [];
  await compareWithDisk({
    tree,
    source: await sourceOf(tree, snapshot),
    directory,
    proof: readsAll ? "cap" : "mtime",
    isExcluded: (path, isDirectory) =>
      excludesName(path.at(-1)!) || excludesPath(path, isDirectory),
    onDifference({ path, kind, change: state, aspects = [] }) {
      const change = state === "extra"
        ? "added"
        : state === "missing"
        ? "removed"
        : changeOf(aspects);
      rows.push({ change, path, kind, aspects });
    },
    onProblem: ({ path, reason }) => rows.push({ path, error: new TahoeError("io", reason) }),
    onProgress,
  });
  // No name has a zero byte, so this puts a directory's content right after it.
  return rows.map((row) => ({ row, key: row.path.join("\0") }))
    .sort((a, b) => a.key < b.key ? -1 : 1).map(({ row }) => row);
}

function changeOf(aspects: readonly Aspect[]): Row["change"] {
  return aspects.some((aspect) => SUBSTANCE.includes(aspect)) ? "modified" : "metadata";
}

function lineOf({ change, path, kind, aspects }: Row): string {
  const detail = aspects.length > 0 ? `  (${aspects.join(", ")})` : "";
  return `${MARKS[change]}  ${shownPath(path, kind === "directory")}${detail}`;
}

function jsonOf({ change, path, kind, aspects, before, after }: Row): unknown {
  return {
    change,
    ...pathJson(path),
    kind,
    aspects,
    before: before && versionJson(before),
    after: after && versionJson(after),
  };
}
