// Copies a tree into a directory on the grid, writing each directory once.

import { forEachAtOnce } from "../../base/limiter.ts";
import { TurnsByKey } from "../../base/turns.ts";
import { failedTo } from "../../base/failure.ts";
import { describe } from "../places/grid_path.ts";
import { quoted } from "../../base/quoting.ts";
import { FILES_AT_ONCE } from "./at_once.ts";
import type { Job } from "./job.ts";
import type { Source, SourceFile } from "./sources.ts";
import { type Folder, fromLeavesUp } from "./tree.ts";
import { rootAt } from "../../node/tree/locations.ts";
import type { Caps, Entry, Location, NewLink, Tree } from "../../node/tree/tree.ts";
import type { Input } from "../places/input_file.ts";

/** The write caps of the directories and mutable files that are there, and are changed in place. */
type InPlace = ReadonlyMap<Source, string>;

export async function copyToGrid(
  job: Job,
  top: Folder<SourceFile>,
  target: Location,
  existing: Entry | undefined,
): Promise<void> {
  const { tree } = job;
  const inPlace: InPlace = existing ? await matchExisting(job, top, existing) : new Map();
  // One directory may be linked under two names, and Python's gateway can lose one of two writes.
  const writes = new TurnsByKey();
  const made = await fromLeavesUp<SourceFile, Caps>(top, {
    async file(file, signal) {
      const cap = inPlace.get(file);
      const store = ({ pieces, length: size }: Input): ReturnType<Tree["write"]> =>
        cap
          ? writes.take(cap, () => tree.write(rootAt(cap), pieces, { size, signal }))
          : tree.write(undefined, pieces, { size, signal });
      const stored = await job.moveOrSkip(file, store, signal);
      return stored && !cap ? { readCap: stored.cap } : undefined;
    },

    async directory(folder, links, signal) {
      const cap = inPlace.get(folder);
      const failed = failedTo(`write ${folder === top ? describe(target) : quoted(folder.path)}`);
      if (!cap) {
        const options = { children: linkedNow(links), signal };
        return { writeCap: await tree.makeDirectory(undefined, options).catch(failed) };
      }
      if (links.size === 0) return;
      await writes.take(cap, () => tree.linkAll(rootAt(cap), links, { signal })).catch(failed);
    },
  });
  if (!made) return;
  await tree.link(target, made, { replace: false }).catch(failedTo(`create ${describe(target)}`));
}

/** What cannot be written is reported, and taken out of the tree. */
async function matchExisting(job: Job, top: Folder<SourceFile>, root: Entry): Promise<InPlace> {
  const inPlace = new Map<Source, string>([[top, root.writeCap!]]);
  for (let level = [top]; level.length > 0;) {
    const next: Folder<SourceFile>[] = [];
    await forEachAtOnce(level, FILES_AT_ONCE, async (folder, signal) => {
      const listing = folder === top ? root : await job.tree
        .list(rootAt(inPlace.get(folder)!), { signal })
        .catch(failedTo(`examine the target of ${quoted(folder.path)}`));
      for (const [name, source] of folder.children) {
        const there = listing.children!.get(name.normalize("NFC"));
        if (!there) continue;
        const obstacle = obstacleTo(source, there);
        if (obstacle) {
          job.skip(source.path, `the target is ${obstacle}`);
          folder.children.delete(name);
        } else if (there.writeCap) {
          inPlace.set(source, there.writeCap);
          if (source.kind === "directory") next.push(source);
        }
      }
    });
    level = next;
  }
  return inPlace;
}

function obstacleTo(source: Source, { kind, isMutable, writeCap }: Entry): string | undefined {
  if (kind === "unknown") return "of a kind that the gateway does not know";
  if (kind !== source.kind) return `a ${kind}`;
  if (!writeCap && (isMutable || kind === "directory")) return "read-only";
}

/** A gateway dates the links that it adds to a directory, but not those that one is born with. */
function linkedNow(links: ReadonlyMap<string, Caps>): [string, NewLink][] {
  const now = Date.now() / 1000;
  const metadata = { tahoe: { linkcrtime: now, linkmotime: now } };
  return Array.from(links, ([name, caps]) => [name, { ...caps, metadata }]);
}
