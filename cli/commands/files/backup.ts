import { join } from "node:path";
import { systemClock } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";
import { runBackup } from "../../../node/backup/backup.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { EXCLUDE_FLAGS, excludesOf } from "../../backup/exclude_flags.ts";
import { Report } from "../../backup/report.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { gridPathOf } from "../../places/grid_path.ts";
import { openStdin } from "../../places/input_file.ts";
import { exactPath } from "../../places/local_path.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { defineCommand } from "../../syntax/command.ts";
import { requireText } from "../../syntax/exact_arguments.ts";
import { untilInterrupted } from "../../terminal/interruption.ts";
import { print } from "../../terminal/print.ts";

const EXIT_INCOMPLETE = 2;

export const command = defineCommand({
  usage: "FROM ALIAS:TO",
  arity: [2, 2],
  takesAnyBytes: true,
  description: "Add an immutable snapshot of the local directory FROM to TO/Archives, and point\n" +
    "TO/Latest at it. Only what has changed is sent, and the rest is looked for on the grid.\n" +
    "Exit code 2 means that something was left out, or that a directory above TO stays too weak.",
  flags: {
    ...EXCLUDE_FLAGS,
    "exclude-caches": { help: "leave out the contents of directories that have a CACHEDIR.TAG" },
    "one-file-system": { help: "leave out the contents of mount points" },
    "stdin-name": { value: "NAME", help: "with - as FROM, save stdin as one file of this name" },
    "ignore-timestamps": { help: "read and send every file, even if it seems unchanged" },
    "trust-cache": { help: "do not look for what was sent or renewed in the last week" },
    "dry-run": { help: "say what would be sent, and change nothing" },
    json: { help: "print the result as JSON" },
    verbose: { short: "v", help: "say what is done with each file" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe backup --one-file-system --exclude-caches ~ work:backups",
    "tahoe backup --exclude='*~' --exclude-path=build --exclude-vcs src work:src",
    "pg_dump shop | tahoe backup --stdin-name=shop.sql - work:shop",
  ],

  async run({ flags, args: [from, to], globals }) {
    const [name, isDryRun] = [flags["stdin-name"], flags["dry-run"]];
    if (from === "") throw new TahoeError("usage", "FROM is empty");
    if ((from === "-") !== (name !== undefined)) {
      throw new TahoeError("usage", "--stdin-name and - as FROM go together", {
        hint: "write ./- for a directory of that name",
      });
    }
    const patterns = await excludesOf(flags);
    requireText([to]);
    const target = await gridPathOf(to, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    const cachePath = await cachePathIn(nodeDirectoryOf(globals));
    using report = new Report({ ...flags, quiet: globals.quiet, isDryRun });

    return await untilInterrupted("what was sent is not sent again", async (signal) => {
      const result = await runBackup({
        tree: new WebTree(gateway),
        target,
        rootName: /URI:/.test(to) ? "CAP/" : /^[^:/]+:/.exec(to)?.[0] ?? "tahoe:",
        source: name === undefined
          ? exactPath(from)
          : { name, content: (await openStdin()).pieces },
        cachePath,
        clock: systemClock,
        signal,
        excludes: {
          ...patterns,
          caches: flags["exclude-caches"],
          otherFileSystems: flags["one-file-system"],
        },
        isDryRun,
        ignoresTimestamps: flags["ignore-timestamps"],
        trustsCache: flags["trust-cache"],
        onEvent: report.onEvent,
        onProgress: report.progress.update,
      });
      await print(report.summary(result));
      return result.warnings === 0 ? 0 : EXIT_INCOMPLETE;
    });
  },
});

async function cachePathIn(nodeDirectory: string): Promise<string> {
  const folder = join(nodeDirectory, "private");
  if (await Deno.stat(folder).catch(() => false)) return join(folder, "backupdb.sqlite");
  console.error(`WARNING: there is no ${quoted(folder)} to hold a cache, so every file is sent`);
  return ":memory:";
}
