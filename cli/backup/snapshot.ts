// Turns a local tree into an immutable directory, sending only what the grid does not have.

import { createHash, type Hash } from "node:crypto";
import { systemCodeOf } from "../../base/errors.ts";
import { inTurnIfLarge } from "../copy/at_once.ts";
import { blameFile, blamingFile, FileFault } from "../copy/file_fault.ts";
import { omissionFor } from "../copy/local_tree.ts";
import { type Folder, fromLeavesUp, type Leaf } from "../copy/tree.ts";
import type { Content, Tree } from "../../node/tree/tree.ts";
import { failedTo } from "../terminal/failure.ts";
import { openFile } from "../places/input_file.ts";
import { quoted, quotedIfNeeded } from "../terminal/quoting.ts";
import { type Cache, directoryKeyOf, type FileState } from "./cache.ts";
import type { Report } from "./report.ts";
import type { Trust } from "./trust.ts";

export interface Backup {
  readonly tree: Tree;
  readonly cache: Cache;
  readonly trust: Trust;
  readonly report: Report;
  readonly ignoreTimestamps: boolean;
}

interface SavedChild {
  readonly cap: string;
  readonly metadata: Readonly<Record<string, number | null>>;
}

export async function makeSnapshot(backup: Backup, top: Folder<Leaf>): Promise<string> {
  const root = await fromLeavesUp<Leaf, SavedChild>(top, {
    file: (file, signal) =>
      saveFile(backup, file, signal).catch((error) => {
        signal.throwIfAborted();
        if (!(error instanceof FileFault)) failedTo(`back up ${quoted(file.path)}`)(error);
        const cause = error.kind === "conflict" ? "it changed while being read" : error.cause;
        return void backup.report.omit(omissionFor(file.path, false, cause ?? error));
      }),
    directory: (folder, children, signal) =>
      saveDirectory(backup, folder.path, children, signal)
        .catch(failedTo(`back up ${quoted(folder.path)}`)),
  });
  return root!.cap;
}

async function saveFile(
  backup: Backup,
  { path, size }: Leaf,
  signal: AbortSignal,
): Promise<SavedChild> {
  const { tree, cache, report } = backup;
  using counted = report.meter.file(size);
  const before = examine(path);
  const reused = backup.ignoreTimestamps ? undefined : await reuse(backup, before.state, signal);
  if (reused) {
    report.detail(`skipping ${quoted(path)}..`);
    report.count("file", "reused");
    return { cap: reused, metadata: before.metadata };
  }
  return await inTurnIfLarge(size, async () => {
    signal.throwIfAborted();
    report.detail(`uploading ${quoted(path)}..`);
    // Its turn may have been long in coming.
    const { state, metadata } = examine(path);
    using file = await openFile(path).catch(blameFile);
    const hash = createHash("sha256");
    const pieces = counted.count(hashing(blamingFile(file.pieces), hash));
    const { cap } = await tree.write(undefined, pieces, { size: file.length, signal });
    cache.rememberFile(state, cap, hash.digest("hex"), Date.now() / 1000);
    report.detail(` ${quotedIfNeeded(path)} -> ${cap}`);
    report.count("file", "sent");
    return { cap, metadata };
  });
}

async function reuse(
  { cache, trust, report }: Backup,
  state: FileState,
  signal: AbortSignal,
): Promise<string | undefined> {
  const remembered = cache.file(state);
  if (!remembered) return undefined;
  if (remembered.ifSha256) {
    using file = await openFile(state.path).catch(blameFile);
    const hash = createHash("sha256");
    for await (const _ of hashing(blamingFile(file.pieces), hash)) signal.throwIfAborted();
    if (hash.digest("hex") !== remembered.ifSha256) return undefined;
    cache.rememberFile(state, remembered.cap, remembered.ifSha256);
  }
  const onCheck = (): void => report.checking("file", state.path);
  return await trust.allows(remembered, { onCheck, signal }) ? remembered.cap : undefined;
}

async function saveDirectory(
  { tree, cache, trust, report }: Backup,
  path: string,
  children: ReadonlyMap<string, SavedChild>,
  signal: AbortSignal,
): Promise<SavedChild> {
  // If it has vanished meanwhile, what was read from it is still worth keeping.
  const metadata = await Deno.stat(path).then(metadataOf, () => ({}));
  const directoryKey = directoryKeyOf(children);
  const remembered = cache.directory(directoryKey);
  const onCheck = (): void => report.checking("directory", path);
  if (remembered && await trust.allows(remembered, { directoryKey, onCheck, signal })) {
    report.detail(` re-using old directory for ${quoted(path)}`);
    report.count("directory", "reused");
    return { cap: remembered.cap, metadata };
  }
  report.detail(` creating directory for ${quoted(path)}`);
  const links = Array.from(
    children,
    ([name, { cap, metadata }]) => [name, { readCap: cap, metadata }] as const,
  );
  const cap = await tree.makeDirectory(undefined, { format: "CHK", children: links, signal });
  cache.rememberDirectory(directoryKey, cap, Date.now() / 1000);
  report.count("directory", "sent");
  return { cap, metadata };
}

function examine(path: string): { state: FileState; metadata: SavedChild["metadata"] } {
  const seenAt = Date.now() / 1000;
  try {
    const info = Deno.lstatSync(path);
    if (!info.isFile) throw new FileFault("io", "it is no longer a regular file");
    const metadata = metadataOf(info);
    const { mtime, ctime } = metadata;
    return {
      state: { path, size: info.size, mtime, ctime, inode: info.ino ?? 0, seenAt },
      metadata,
    };
  } catch (cause) {
    throw systemCodeOf(cause) ? new FileFault("io", "it cannot be examined", { cause }) : cause;
  }
}

function metadataOf(
  info: Deno.FileInfo,
): SavedChild["metadata"] & { mtime: number; ctime: number } {
  const seconds = (time: Date | null): number => (time?.getTime() ?? 0) / 1000;
  return {
    ctime: seconds(info.ctime),
    mtime: seconds(info.mtime),
    st_mode: info.mode,
    st_ino: info.ino,
    st_dev: info.dev,
    st_uid: info.uid,
    st_gid: info.gid,
  };
}

async function* hashing(pieces: Content, hash: Hash): AsyncGenerator<Uint8Array> {
  for await (const piece of pieces) {
    hash.update(piece);
    yield piece;
  }
}
