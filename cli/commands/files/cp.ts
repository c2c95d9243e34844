import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { Job } from "../../copy/job.ts";
import { checkWritable } from "../../../node/tree/locations.ts";
import { asSource, examine, type Place } from "../../copy/places.ts";
import { mergeSources, Refusal, roleOfTarget } from "../../copy/rules.ts";
import type { SourceFile } from "../../copy/sources.ts";
import { copyToGrid } from "../../copy/to_grid.ts";
import { copyToLocal } from "../../copy/to_local.ts";
import { totalsOf } from "../../copy/tree.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { aliasesOf } from "../../places/grid_path.ts";
import { saveToFile } from "../../places/output_file.ts";
import type { Input } from "../../places/input_file.ts";

export const command = defineCommand({
  usage: "FROM... TO",
  arity: [2, Infinity],
  description:
    "Copy files to, from or within the grid. A path without an alias or cap is local.\n" +
    "A directory with a name is copied into TO; of a bare alias or cap, the contents are.",
  flags: {
    recursive: { short: "r", help: "copy directories and all that is in them" },
    verbose: { short: "v", help: "name each file as it is copied" },
    "caps-only": { help: "write each file's read cap into the local copy, instead of its content" },
    ...GATEWAY_FLAGS,
  },
  examples: [
    "tahoe cp report.pdf notes.txt work:",
    "tahoe cp -r ~/photos home:",
    "tahoe cp -r work:backups/Latest restored",
  ],

  async run({ flags, args, globals }) {
    const tree = await treeOf(globals, flags);
    const aliases = await aliasesOf(globals, flags);
    const quiet = globals.quiet ?? false;
    try {
      const target = await examine(args.at(-1)!, aliases, tree);
      const sources = [];
      for (const text of args.slice(0, -1)) {
        sources.push(asSource(await examine(text, aliases, tree)));
      }
      const role = roleOfTarget(sources, target, flags.recursive ?? false);
      {
        const capsOnly = Boolean(flags["caps-only"]) && "local" in target;
        using job = new Job(tree, {
          quiet,
          verbose: Boolean(flags.verbose) && !quiet,
          capsOnly,
        });
        if (role === "file") await copyToFile(job, sources[0], target);
        else await copyToDirectory(job, sources, target);
        if (job.failures > 0) {
          throw new TahoeError("io", `the copy is incomplete: ${job.failures} left out`);
        }
      }
      if (!quiet) console.log(`Success: ${role === "file" ? "file" : "files"} copied`);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      console.error(error.message);
      return 1;
    }
  },
});

async function copyToFile(job: Job, source: Place, target: Place): Promise<void> {
  const file = await job.sources.list(source, "grid" in target) as SourceFile;
  // The tree changes a mutable file in place, and replaces the link to any other.
  const store = ({ pieces, length }: Input): Promise<unknown> =>
    "local" in target
      ? saveToFile(target.local, pieces)
      : job.tree.write(target.grid, pieces, { size: length });
  job.meter.start({ files: 1, directories: 0, bytes: file.size });
  await job.move(file, store).catch(failedTo(`copy ${source.shown}`));
}

async function copyToDirectory(job: Job, sources: Place[], target: Place): Promise<void> {
  const forGrid = "grid" in target;
  if (forGrid) checkWritable(target.grid, target.entry, target.shown);
  const listed = [];
  for (const place of sources) {
    listed.push({ name: place.name, node: await job.sources.list(place, forGrid) });
  }
  const top = mergeSources<SourceFile>(listed, (name) => forGrid ? name.normalize("NFC") : name);
  job.meter.start(totalsOf(top));
  if (forGrid) await copyToGrid(job, top, target.grid, target.entry);
  else await copyToLocal(job, top, target.local);
}
