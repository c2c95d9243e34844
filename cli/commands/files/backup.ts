import { join } from "node:path";
import { systemClock } from "../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { linkSnapshot, prepareArchives } from "../../../node/backup/archives.ts";
import { Cache } from "../../backup/cache.ts";
import { excluder, readExcludeList, VCS_NAMES } from "../../../node/backup/excludes.ts";
import { Report } from "../../backup/report.ts";
import { makeSnapshot } from "../../backup/snapshot.ts";
import { serversOf, Trust } from "../../backup/trust.ts";
import { defineCommand } from "../../syntax/command.ts";
import { walkLocal } from "../../copy/local_tree.ts";
import { totalsOf } from "../../copy/tree.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../terminal/failure.ts";
import { gridPathOf } from "../../places/grid_path.ts";
import { onInterruption } from "../../terminal/interruption.ts";
import { absolutePath } from "../../places/local_path.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { quoted } from "../../terminal/quoting.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";

const EXIT_INCOMPLETE = 2;

export const command = defineCommand({
  usage: "FROM ALIAS:TO",
  arity: [2, 2],
  description: "Add an immutable snapshot of the local directory FROM to TO/Archives, and point\n" +
    "TO/Latest at it. Only what has changed is sent. Exit code 2 means that something was left out.",
  flags: {
    exclude: {
      value: "PATTERN",
      repeatable: true,
      help: "leave out files and directories whose name matches, at any level",
    },
    "exclude-from": { value: "FILE", repeatable: true, help: "read patterns, one on each line" },
    "exclude-from-utf-8": { value: "FILE", repeatable: true, help: "the same as --exclude-from" },
    "exclude-vcs": { help: "leave out the files of version control systems, such as .git" },
    "ignore-timestamps": { help: "read and send every file, even if it seems unchanged" },
    verbose: { short: "v", help: "say what is done with each file" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe backup ~ work:backups",
    "tahoe backup --exclude='*~' --exclude-vcs src work:src",
  ],

  async run({ flags, args: [from, to], globals }) {
    if (from === "") throw new TahoeError("usage", "FROM is empty");
    const patterns = [flags.exclude ?? [], flags["exclude-vcs"] ? VCS_NAMES : []];
    for (const list of [flags["exclude-from"] ?? [], flags["exclude-from-utf-8"] ?? []].flat()) {
      patterns.push(await readExcludeList(absolutePath(list)));
    }
    const target = await gridPathOf(to, globals, flags);
    using gateway = await gatewayOf(globals, flags);
    const servers = await serversOf(gateway);
    using cache = new Cache(await cachePathIn(nodeDirectoryOf(globals)), servers.ids);
    using _cleanup = onInterruption(() => cache[Symbol.dispose]());
    using report = new Report({ quiet: globals.quiet, verbose: flags.verbose });

    const top = await walkLocal(absolutePath(from), {
      followLinks: false,
      forGrid: true,
      excludes: excluder(patterns.flat()),
      omit: (omission) => report.omit(omission),
    }).catch((cause) => {
      throw new TahoeError("io", `cannot list ${quoted(from)}: ${messageOf(cause)}`, { cause });
    });
    const tree = new WebTree(gateway);
    const trust = new Trust(gateway, cache, servers, (line) => report.meter.warn(line));
    await prepareArchives(tree, target).catch(failedTo("prepare the target"));
    await trust.spotCheck();
    report.start(totalsOf(top));
    const ignoreTimestamps = flags["ignore-timestamps"] ?? false;
    const cap = await makeSnapshot({ tree, cache, trust, report, ignoreTimestamps }, top);
    await linkSnapshot(tree, target, { readCap: cap }, { clock: systemClock })
      .catch(failedTo("link the snapshot"));
    report.finish();
    return report.isComplete ? 0 : EXIT_INCOMPLETE;
  },
});

async function cachePathIn(nodeDirectory: string): Promise<string> {
  const folder = join(nodeDirectory, "private");
  if (await Deno.stat(folder).catch(() => false)) return join(folder, "backupdb.sqlite");
  console.error(`WARNING: there is no ${quoted(folder)} to hold a cache, so every file is sent`);
  return ":memory:";
}
