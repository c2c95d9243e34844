// Copies a tree into a directory on the grid, writing each directory once.

import { TurnsByKey } from "../../base/turns.ts";
import { type Content, contentOf } from "../../node/tree/web/client.ts";
import { failedTo } from "../../node/tree/web/refusal.ts";
import { describe, type GridPath, routeOf } from "../places/grid_path.ts";
import { childIn, type NodeJson } from "../../node/tree/web/listing.ts";
import { quoted } from "../terminal/quoting.ts";
import { forEachAtOnce } from "./at_once.ts";
import type { Job } from "./job.ts";
import type { Source, SourceFile } from "./sources.ts";
import { type Folder, fromLeavesUp } from "./tree.ts";

type Link = readonly ["filenode" | "dirnode", { rw_uri?: string; ro_uri?: string }];
/** The write caps of the directories and mutable files that are there, and are changed in place. */
type InPlace = ReadonlyMap<Source, string>;

export async function copyToGrid(
  job: Job,
  tree: Folder<SourceFile>,
  target: GridPath,
  existing: NodeJson | undefined,
): Promise<void> {
  const { gateway } = job;
  const inPlace: InPlace = existing ? await matchExisting(job, tree, existing) : new Map();
  // One directory may be linked under two names, and Python's gateway can lose one of two writes.
  const writes = new TurnsByKey();
  const made = await fromLeavesUp<SourceFile, Link>(tree, {
    async file(file, signal) {
      const cap = inPlace.get(file);
      const store = (body: Content): Promise<string> =>
        cap
          ? writes.take(cap, () => gateway.cap("PUT", routeOf({ cap, path: [] }), { body, signal }))
          : gateway.cap("PUT", "uri", { body, signal });
      const stored = await job.moveOrSkip(file, store, signal);
      return stored && !cap ? ["filenode", { ro_uri: stored }] : undefined;
    },

    async directory(folder, children, signal) {
      const cap = inPlace.get(folder);
      const failed = failedTo(`write ${folder === tree ? describe(target) : quoted(folder.path)}`);
      if (!cap) {
        const options = { body: jsonOf(children, linkedNow()), signal };
        const made = await gateway.cap("POST", "uri?t=mkdir-with-children", options).catch(failed);
        return ["dirnode", { rw_uri: made }];
      }
      if (children.size === 0) return;
      const route = routeOf({ cap, path: [] }, { t: "set_children" });
      await writes.take(cap, () => gateway.text("POST", route, { body: jsonOf(children), signal }))
        .catch(failed);
    },
  });
  if (!made) return;
  const route = routeOf(target, { t: "uri", replace: "false" });
  await gateway.text("PUT", route, { body: contentOf(made[1].rw_uri!) })
    .catch(failedTo(`create ${describe(target)}`));
}

/** What cannot be written is reported, and taken out of the tree. */
async function matchExisting(job: Job, tree: Folder<SourceFile>, root: NodeJson): Promise<InPlace> {
  const inPlace = new Map<Source, string>([[tree, root[1].rw_uri!]]);
  for (let level = [tree]; level.length > 0;) {
    const next: Folder<SourceFile>[] = [];
    await forEachAtOnce(level, async (folder, signal) => {
      const listing = folder === tree ? root : await job.gateway
        .node(routeOf({ cap: inPlace.get(folder)!, path: [] }), { signal })
        .catch(failedTo(`examine the target of ${quoted(folder.path)}`));
      for (const [name, source] of folder.children) {
        const there = childIn(listing, name);
        if (!there) continue;
        const obstacle = obstacleTo(source, there);
        if (obstacle) {
          job.skip(source.path, `the target is ${obstacle}`);
          folder.children.delete(name);
        } else if (there[1].rw_uri) {
          inPlace.set(source, there[1].rw_uri);
          if (source.kind === "directory") next.push(source);
        }
      }
    });
    level = next;
  }
  return inPlace;
}

function obstacleTo(source: Source, [type, { mutable, rw_uri }]: NodeJson): string | undefined {
  if (type !== "filenode" && type !== "dirnode") return "of a kind that the gateway does not know";
  if (source.kind === "file" && type === "dirnode") return "a directory";
  if (source.kind === "directory" && type === "filenode") return "a file";
  if (!rw_uri && (mutable || type === "dirnode")) return "read-only";
}

/** Without `metadata`, a link that is replaced keeps its own. */
function jsonOf(children: ReadonlyMap<string, Link>, metadata?: unknown): Content {
  const entries = [...children].map((
    [name, [type, caps]],
  ) => [name, [type, { ...caps, metadata }]]);
  return contentOf(JSON.stringify(Object.fromEntries(entries)));
}

/** A gateway dates the links that it adds to a directory, but not those that one is born with. */
function linkedNow(): unknown {
  const now = Date.now() / 1000;
  return { tahoe: { linkcrtime: now, linkmotime: now } };
}
