// Stores some files of one folder, and links them all with one write of its directory.

import { fileFailure, TahoeError } from "../../../base/errors.ts";
import { forEachAtOnce } from "../../../base/limiter.ts";
import type {
  LocalDirectory,
  LocalFile,
  LocalFiles,
  Status,
} from "../../../base/system/local/files.ts";
import { childOf, unlessNotFound } from "../../tree/locations.ts";
import { type Location, NameTaken, type NewLink, type Tree } from "../../tree/tree.ts";
import { secondsOf } from "../format.ts";
import { FOLDER_STAMP, isGone, openBelow, stampOf, type Waiting } from "./folder.ts";
import type { DropRecord } from "./record.ts";

const FILES_AT_ONCE = 8;
const PIECE_BYTES = 1 << 20;

export interface BatchHost {
  readonly tree: Tree;
  readonly files: LocalFiles;
  readonly record: DropRecord;
  /** The local folder at the top, and the cap of the directory that it goes to. */
  readonly directory: string;
  readonly root: string;
}

/** What has none was not tried. `isOwn` says that the rest of the grid may well be working. */
export type Result =
  | { readonly type: "stored" }
  | { readonly type: "changed"; readonly status: Status | undefined }
  | { readonly type: "failed"; readonly error: unknown; readonly isOwn: boolean };

/** It is not the file that was seen to be quiet. With no status, it is not there. */
class Changed extends Error {
  constructor(readonly status?: Status) {
    super();
  }
}

/** A failure that is about this name alone. */
class Refused extends Error {}

export async function storeBatch(
  host: BatchHost,
  path: readonly string[],
  batch: readonly Waiting[],
  signal: AbortSignal,
): Promise<Map<Waiting, Result>> {
  const { tree, files, record } = host;
  const results = new Map<Waiting, Result>();
  const settle = (item: Waiting, error: unknown): Result => {
    const isOwn = error instanceof Refused;
    const result: Result = error instanceof Changed
      ? { type: "changed", status: error.status }
      : { type: "failed", error: isOwn ? error.cause : error, isOwn };
    results.set(item, result);
    return result;
  };
  try {
    using top = await locally(files.openDirectory(host.directory));
    using directory = await locally(openBelow(top, path));
    const at = await directoryFor(host, path, signal);
    const taken = (await tree.list(at, { signal })).children;
    const linkNames = record.linkNamesFor(path, batch.map(({ name }) => name));
    const links = new Map<Waiting, readonly [string, NewLink]>();
    const made: Waiting[] = [];
    let isGridFailing = false;
    await forEachAtOnce(batch.entries(), FILES_AT_ONCE, async ([i, item]) => {
      if (isGridFailing) return;
      try {
        const [isFolder, there] = [item.stamp === FOLDER_STAMP, taken.get(linkNames[i])];
        if (there && isFolder !== (there.kind === "directory")) {
          throw inTheWay(linkNames[i], !isFolder);
        }
        if (!isFolder) {
          return void links.set(item, [linkNames[i], await upload(tree, directory, item, signal)]);
        }
        if (!there) await tree.makeDirectory(childOf(at, linkNames[i]), { signal });
        made.push(item);
      } catch (error) {
        const result = settle(item, error);
        isGridFailing ||= result.type === "failed" && !result.isOwn;
      }
    });
    if (links.size > 0) await tree.linkAll(at, links.values(), { replace: "only-files", signal });
    const stored = [...made, ...links.keys()];
    record.noteStored(path, stored);
    for (const item of stored) results.set(item, { type: "stored" });
  } catch (error) {
    for (const item of batch) if (!results.has(item)) settle(item, error);
  }
  return results;
}

/** It is made if it is missing, as when someone has removed it from the grid. */
async function directoryFor(
  { tree, record, root }: BatchHost,
  path: readonly string[],
  signal: AbortSignal,
): Promise<Location> {
  let at: Location = { root, path: [] };
  for (const [depth, name] of path.entries()) {
    const [linkName] = record.linkNamesFor(path.slice(0, depth), [name]);
    at = childOf(at, linkName);
    const there = await tree.stat(at, { signal }).catch(unlessNotFound);
    if (there && there.kind !== "directory") throw inTheWay(linkName, false);
    if (there && !there.writeCap) {
      throw new Refused("", {
        cause: new TahoeError("forbidden", "its directory on the grid is read-only"),
      });
    }
    at = { root: there?.writeCap ?? await tree.makeDirectory(at, { signal }), path: [] };
  }
  return at;
}

async function upload(
  tree: Tree,
  directory: LocalDirectory,
  { name, stamp }: Waiting,
  signal: AbortSignal,
): Promise<NewLink> {
  const unchanged = async (looking: Promise<Status>): Promise<Status> => {
    const status = await locally(looking);
    if (stampOf(status) !== stamp) throw new Changed(status);
    return status;
  };
  // To open a device can have effects of its own.
  await unchanged(directory.status(name));
  using file = await locally(directory.openFile(name));
  const { size, mtime } = await unchanged(file.status());
  async function* content(): AsyncGenerator<Uint8Array> {
    const length = yield* piecesOf(file, size);
    // A gateway takes all of the content before it sends any, so no share of a torn file is stored.
    await unchanged(file.status());
    if (length < size) throw new Refused("", { cause: new Error("it is shorter than its size") });
  }
  const { cap } = await tree.write(undefined, content(), { size, signal });
  return { readCap: cap, metadata: { mtime: secondsOf(mtime) } };
}

async function* piecesOf(file: LocalFile, size: number): AsyncGenerator<Uint8Array, number> {
  const piece = new Uint8Array(Math.min(size, PIECE_BYTES));
  let position = 0;
  while (position < size) {
    const length = await locally(file.read(piece.subarray(0, size - position), position));
    if (length === 0) break;
    position += length;
    yield piece.subarray(0, length);
  }
  return position;
}

function locally<Value>(call: Promise<Value>): Promise<Value> {
  return call.catch((cause) => {
    throw isGone(cause) ? new Changed() : new Refused("", { cause: fileFailure("read it", cause) });
  });
}

function inTheWay(name: string, isDirectory: boolean): Refused {
  const { message } = new NameTaken(name, isDirectory);
  const cause = new TahoeError("conflict", `on the grid, ${message}`, {
    hint: "rename one of them",
  });
  return new Refused("", { cause });
}
