import { dirname } from "node:path";
import { counted } from "../../../base/counted.ts";
import { TahoeError } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import { quoted } from "../../../base/quoting.ts";
import { redact } from "../../../core/redact.ts";
import { currentUser } from "../../../node/backup/restore/attributes.ts";
import { compareWithDisk, type Difference } from "../../../node/backup/restore/compare.ts";
import type { Sparing } from "../../../node/backup/restore/deletion.ts";
import { restore, type RestoreResult } from "../../../node/backup/restore/restore.ts";
import { findSource } from "../../../node/backup/restore/source.ts";
import type { Problem } from "../../../node/backup/restore/traversal.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { exactPath } from "../../places/local_path.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { shareDirectoryOf } from "../debug/share_directory.ts";
import { defineCommand } from "../../syntax/command.ts";
import { failedTo } from "../../../base/failure.ts";
import { untilInterrupted } from "../../terminal/interruption.ts";
import { print } from "../../terminal/print.ts";
import { formatSize } from "../../terminal/progress.ts";
import { RunProgress } from "../../terminal/run_progress.ts";
import { jsonOf, pathJson, shownPath } from "./output.ts";

const EXIT_INCOMPLETE = 2;
const WHY_SPARED: Readonly<Record<Sparing, string>> = {
  "in-use": "it belongs to the node that this command uses",
  "node-directory": "it is a Tahoe node's directory",
  "other-file-system": "it is on another file system than DEST",
  "incomplete-snapshot": "it may be among what the backup failed to save",
};

export const command = defineCommand({
  usage: "ALIAS:PATH DEST",
  arity: [2, 2],
  takesAnyBytes: true,
  description:
    "Make the local directory DEST the tree that the latest backup in PATH saved. PATH may also be\n" +
    "a snapshot, or a directory in one. Run it again to finish after an interruption. Exit code 2\n" +
    "means that something differs, or could not be restored.",
  flags: {
    snapshot: {
      value: "NAME",
      help: "take this snapshot, or the last one made by this date (UTC)",
    },
    include: {
      value: "PATTERN",
      repeatable: true,
      help: "take only this path from the snapshot's top; **/NAME is a name at any level",
    },
    overwrite: { help: "replace what differs in DEST" },
    delete: { help: "remove from DEST what the snapshot lacks" },
    verify: { help: "compare DEST with the snapshot, content too, and write nothing" },
    "dry-run": { hidden: true, help: "refused, in favour of --verify" },
    json: { help: "print the result as JSON" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe restore work:backups /mnt/home",
    "tahoe restore --snapshot 2026-03-31 --include Documents/taxes work:backups old",
    "tahoe restore --verify work:backups /mnt/home",
  ],

  async run({ flags, args: [from, to], globals }) {
    if (to === "") throw new TahoeError("usage", "DEST is empty");
    if (to === "-" || /^[^/]+:/.test(to) && Deno.build.os !== "windows") {
      throw new TahoeError("usage", "DEST has to be a local directory", {
        hint: to === "-"
          ? "`tahoe get` prints a file; for a directory of this name, write ./-"
          : `\`tahoe cp -r\` copies within the grid; for a local name, write ${
            quoted(redact(`./${to}`))
          }`,
      });
    }
    if (flags["dry-run"]) {
      throw new TahoeError("usage", "restore has no --dry-run", {
        hint: "--verify lists what is missing, different or extra, and writes nothing",
      });
    }
    if (flags.include?.includes("")) throw new TahoeError("usage", "--include is empty");
    if (flags.verify && (flags.overwrite || flags.delete)) {
      throw new TahoeError(
        "usage",
        "--verify writes nothing, so it takes no --overwrite or --delete",
      );
    }
    const [at, directory] = [await gridPathOf(from, globals, flags), exactPath(to)];
    using gateway = await gatewayOf(globals, flags);
    const tree = new WebTree(gateway);
    const node = nodeDirectoryOf(globals);
    const inUse = flags.delete ? [exactPath(node), dirname(await shareDirectoryOf(node))] : [];
    const consequence = flags.verify ? "not all was compared" : "run it again to finish";

    return await untilInterrupted(consequence, async (signal) => {
      using progress = new RunProgress(globals.quiet ?? false);
      const source = await findSource(tree, at, flags.snapshot, { signal })
        .catch(failedTo(`find a snapshot in ${describe(at)}`));
      const listed = { differences: [] as object[], problems: [] as object[] };
      const extras = { deleted: [] as object[], spared: [] as object[] };
      const { omitted = 0, isExact } = source.saved;
      if (omitted > 0) {
        progress.warn(
          `warning: the snapshot is incomplete: its backup failed to save ${omitted} of the files and directories`,
        );
      }
      let mayLackServers = false;
      const request = {
        inUse,
        onDeleted(path: readonly string[]) {
          if (flags.json) extras.deleted.push(pathJson(path));
          else if (!globals.quiet) progress.aside(() => console.log(`deleted ${shownPath(path)}`));
        },
        onSpared(path: readonly string[], reason: Sparing) {
          progress.warn(`note: ${shownPath(path)} is kept: ${WHY_SPARED[reason]}`);
          if (flags.json) extras.spared.push({ ...pathJson(path), reason });
        },
        tree,
        source,
        directory,
        include: flags.include,
        user: currentUser(),
        signal,
        onProgress: progress.update,
        onProblem({ path, reason, isUnavailable }: Problem) {
          if (isUnavailable) mayLackServers = true;
          const action = flags.verify ? "compare" : "restore";
          progress.warn(redact(`tahoe: cannot ${action} ${shownPath(path)}: ${printable(reason)}`));
          if (flags.json) listed.problems.push({ ...pathJson(path), reason: redact(reason) });
        },
        onDifference({ path, ...rest }: Difference) {
          const what = rest.aspects ? `differs in ${rest.aspects.join(", ")}` : `is ${rest.change}`;
          const line = `${shownPath(path, rest.kind === "directory" && path.length > 0)} ${what}`;
          if (flags.json) listed.differences.push({ ...pathJson(path), ...rest });
          else if (flags.verify) progress.aside(() => console.log(line));
          else progress.warn(`tahoe: ${line}, and is left as it is`);
        },
      };
      const result = flags.verify
        ? await compareWithDisk({ ...request, proof: "download" })
        : await restore({ ...request, overwrites: flags.overwrite, deletes: flags.delete });
      progress[Symbol.dispose]();

      if (mayLackServers) console.error("hint: `tahoe status` shows which servers are down");
      const isComplete = result.differences + result.problems === 0;
      const snapshot = source.name ?? null;
      if (!("same" in result)) {
        for (const note of notesOn(result, flags.overwrite)) console.error(note);
        if (!isExact && source.saved.mode === undefined && !globals.quiet) {
          console.error(
            "note: this link to the snapshot has no record of its top directory, " +
              "so a new DEST gets mode 0700",
          );
        }
      }
      if (flags.json) {
        const more = { ...omitted > 0 && { omitted }, ...flags.delete && extras };
        await print(jsonOf({ snapshot, isComplete, ...result, ...listed, ...more }));
      } else if (!globals.quiet) {
        const done = "same" in result ? [`${result.same} as saved`] : doneBy(result);
        const faults = [
          counted(result.differences, "difference"),
          counted(result.problems, "problem"),
        ];
        await print(`${snapshot ? `${snapshot}: ` : ""}${[...done, ...faults].join(", ")}`);
      }
      return isComplete ? 0 : EXIT_INCOMPLETE;
    });
  },
});

function doneBy(result: RestoreResult): string[] {
  const { filesRestored, bytesWritten, filesUnchanged, extrasKept, extrasDeleted } = result;
  return [
    `${counted(filesRestored, "file")} restored (${formatSize(bytesWritten)})`,
    `${filesUnchanged} already right`,
    ...extrasKept > 0 ? [`${extrasKept} extra kept`] : [],
    ...extrasDeleted > 0 ? [`${extrasDeleted} extra deleted`] : [],
  ];
}

function notesOn({ withheld, differences }: RestoreResult, overwrites = false): string[] {
  const hint = overwrites
    ? "hint: only --delete removes a directory that holds something"
    : "hint: --overwrite replaces what differs";
  const note = `note: only root can give ${withheld} of the files and directories their saved ` +
    "owner, set-ID bits or privileged attributes";
  return [...withheld > 0 ? [note] : [], ...differences > 0 ? [hint] : []];
}
