import { counted } from "../../../base/counted.ts";
import { TahoeError } from "../../../base/errors.ts";
import { LATEST, readArchives } from "../../../node/backup/archives.ts";
import { secondsOf } from "../../../node/backup/format.ts";
import {
  findVersions,
  type LastingVersion,
  type Match,
} from "../../../node/backup/history/find.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { defineCommand } from "../../syntax/command.ts";
import { requireText } from "../../syntax/exact_arguments.ts";
import { failedTo } from "../../../base/failure.ts";
import { formatSize } from "../../terminal/progress.ts";
import { RunProgress } from "../../terminal/run_progress.ts";
import { aligned, Findings, pathJson, shown, shownPath, timeOf, versionJson } from "./output.ts";

const EXIT_NOT_FOUND = 2;

export const command = defineCommand({
  usage: "ALIAS:PATH PATTERN...",
  arity: [2, Infinity],
  takesAnyBytes: true,
  description:
    "List each version of what matches a pattern, in all the snapshots in PATH. A pattern is\n" +
    "for a name at any depth. With a slash inside, it is for a path from the snapshot's top.\n" +
    "The exit code is 2 if nothing matches, and 1 if a directory could not be read.",
  flags: {
    json: { help: "print the versions as JSON, with their caps" },
    ...GATEWAY_FLAGS,
  },
  examples: ["tahoe find work:backups notes.txt", "tahoe find work:backups 'src/**/*.c'"],

  async run({ flags, args: [place, ...patterns], globals }) {
    if (patterns.some((pattern) => /^(?:\.?\/)*\.?$/.test(pattern))) {
      throw new TahoeError("usage", "a pattern names nothing");
    }
    requireText([place]);
    const target = await gridPathOf(place, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    using progress = new RunProgress(globals.quiet ?? false);
    const tree = new WebTree(gateway);
    const { snapshots, latest } = await readArchives(tree, target)
      .catch(failedTo(`list the snapshots of ${describe(target, "the target")}`));
    const all = latest?.name === LATEST ? [...snapshots, latest] : snapshots;
    const findings = new Findings(progress, flags.json ? "matches" : undefined);
    for await (const found of findVersions(tree, all, patterns, { onProgress: progress.update })) {
      if ("error" in found) findings.addUnreadable(found);
      else await findings.add(() => linesOf(found), () => jsonOf(found));
    }
    await findings.end({ searched: all.length });
    if (findings.unreadable.length > 0) {
      throw new TahoeError("unrecoverable", "what could not be read may hold other versions");
    }
    if (findings.count > 0) return 0;
    if (!globals.quiet) console.error(`Nothing matches in ${counted(all.length, "snapshot")}.`);
    return EXIT_NOT_FOUND;
  },
});

function linesOf({ path, versions }: Match): string[] {
  const isDirectory = versions.every(({ saved }) => saved.kind === "directory");
  return [shownPath(path, isDirectory), ...aligned(versions.map(cellsOf))];
}

function cellsOf({ snapshots, saved, aspects }: LastingVersion): string[] {
  const [first, { kind, size, mode, mtime, target }] = [snapshots[0], saved];
  const notes = [target && `-> ${shown(target)}`, aspects.length > 0 && `(${aspects.join(", ")})`];
  return [
    `  ${first}${snapshots.length > 1 ? ` to ${snapshots.at(-1)}` : ""}`,
    size === undefined ? kind : formatSize(size),
    mode?.toString(8).padStart(4, "0") ?? "",
    mtime === undefined ? "" : timeOf(secondsOf(mtime)),
    notes.filter(Boolean).join(" "),
  ];
}

function jsonOf({ path, versions }: Match): unknown {
  return {
    ...pathJson(path),
    versions: versions.map((version) => (
      { snapshots: version.snapshots, ...versionJson(version), aspects: version.aspects }
    )),
  };
}
