// The requests that name a path and open nothing.

import { type Cap, isMutable } from "../../../core/caps.ts";
import type { Link } from "../../../core/directory/listing.ts";
import { isSameTarget, readOnlyTargetOf, type Target } from "../../../core/directory/target.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { ExistingChild, noSuchChild, readDirectory } from "../../files/directory/directory.ts";
import { relink, setMetadata, unlink, writable } from "../../files/directory/directory.ts";
import { ensureDirectories } from "../../files/directory/paths.ts";
import { sizeOf } from "../../files/read.ts";
import { attributesOf, withAttributes } from "./attributes.ts";
import { denied, entryAt, isWritable, linkAt, type Path, type Visit } from "./entries.ts";
import { openPath } from "./handles.ts";
import { type Attributes, OPEN } from "./wire.ts";
import { keyOf } from "./writer.ts";

export async function stat(visit: Visit, path: Path): Promise<Attributes> {
  if (path.length === 0) return attributesOf({ target: visit.root, metadata: {} }, false);
  const entry = await entryAt(visit, path);
  const writers = visit.writers.at(entry);
  const own = writers.findLast((writer) => writer.visit === visit);
  if (own) return own.attributes;
  // Others are told of the version that they would read.
  const link = await linkAt(visit, entry);
  if (link) return attributesOf(link, isWritable(entry.directory), await sizeAt(visit, link));
  if (writers.length === 0) throw noSuchChild(entry.name);
  return writers.at(-1)!.attributes;
}

export async function sizeAt(visit: Visit, { target }: Link): Promise<number | undefined> {
  if (target.format === "unknown" || target.isDirectory) return;
  if (isMutable(target)) visit.blacklist.check(target);
  return await sizeOf(visit.context, target, visit.signal);
}

export async function setAttributes(visit: Visit, path: Path, given: Attributes): Promise<void> {
  const { size, mode, modified } = given;
  // The root has no link to keep them on, and `put -r` into it sets them.
  if (path.length === 0 && size === undefined && isWritable(visit.root) && !forbidsWrites(given)) {
    return;
  }
  const entry = await entryAt(visit, path);
  const { context, writers, signal } = visit;
  const own = writers.at(entry).filter((writer) => writer.visit === visit);
  for (const writer of own) {
    if (size !== undefined) await writer.change((draft) => draft.resize(size));
    writer.note(given);
  }
  if (own.length > 0) return;
  if (size !== undefined) {
    await using handle = await openPath(visit, path, OPEN.write);
    await handle.writer!.change((draft) => draft.resize(size));
    handle.writer!.note(given);
    return await handle.writer!.commit();
  }
  await writers.holding([entry], async () => {
    const others = writers.at(entry);
    for (const writer of others) writer.note(given);
    const link = await linkAt(visit, entry);
    if (!link && others.length === 0) throw noSuchChild(entry.name);
    if (!link || (mode === undefined && modified === undefined)) return;
    await setMetadata(context, entry.directory, entry.name, withAttributes(link, given), signal);
  });
}

/** As in Python, it makes missing parents too, and is content with a directory that is there. */
export async function makeDirectory(visit: Visit, path: Path, given: Attributes): Promise<void> {
  if (forbidsWrites(given)) throw denied("a new directory cannot be read-only");
  const { context, blacklist, root, signal } = visit;
  await ensureDirectories(context, root, path, { visit: blacklist.check, signal });
}

export async function removeFile(visit: Visit, path: Path): Promise<void> {
  const entry = await entryAt(visit, path);
  const { context, writers, signal } = visit;
  const check = ({ target }: Link): void => {
    if (target.isDirectory) throw denied("it is a directory");
  };
  await writers.holding([entry], async () => {
    const open = writers.at(entry);
    try {
      await unlink(context, entry.directory, entry.name, { check, signal });
    } catch (error) {
      if (open.length === 0 || !isKind(error, "not-found")) throw error;
    }
    for (const writer of open) writer.entry = undefined;
  });
}

/** Clients count on this failing for a directory in use. One that they cannot empty may go. */
export async function removeDirectory(visit: Visit, path: Path): Promise<void> {
  const entry = await entryAt(visit, path);
  const { context, blacklist, writers, signal } = visit;
  writable(entry.directory);
  const target = (await linkAt(visit, entry))?.target;
  if (!target) throw noSuchChild(entry.name);
  if (!target.isDirectory) throw denied("it is not a directory");
  if (isWritable(target)) {
    blacklist.check(target);
    const [first] = await readDirectory(context, target, signal);
    const isAwaited = [...writers.all].some(({ entry }) =>
      entry && isSame(entry.directory, target)
    );
    if (first || isAwaited) throw new TahoeError("conflict", "the directory is not empty");
  }
  const check = (now: Link): void => {
    if (!isSame(now.target, target)) throw new TahoeError("conflict", "it has just been replaced");
  };
  await unlink(context, entry.directory, entry.name, { check, signal });
}

/** With `replaces`, a file at `toPath` gives way. A directory never does. */
export async function rename(
  visit: Visit,
  fromPath: Path,
  toPath: Path,
  replaces: boolean,
): Promise<void> {
  const { context, writers, signal } = visit;
  const above: Cap[] = [];
  const from = await entryAt(visit, fromPath);
  const to = await entryAt(visit, toPath, (directory) => above.push(directory));
  writable(from.directory);
  writable(to.directory);
  await writers.holding([from, to], async () => {
    const [moving, displaced] = [writers.at(from), writers.at(to)];
    const link = await linkAt(visit, from);
    if (!link && moving.length === 0) throw noSuchChild(from.name);
    // sshfs needs this status for a name that is taken.
    const taken = denied(`there is already something named ${JSON.stringify(to.name)}`);
    if (!replaces && (displaced.length > 0 || keyOf(from) === keyOf(to))) throw taken;
    if (keyOf(from) === keyOf(to)) return;
    if (link && above.some((directory) => isSame(directory, link.target))) {
      throw new TahoeError("conflict", "a directory cannot be moved into itself");
    }
    try {
      if (link) await relink(context, from, to, { replace: replaces && "only-files", signal });
      else {
        // What is there stays until the close has something to put in its place.
        const old = (await linkAt(visit, to))?.target;
        if (old && (old.isDirectory || !replaces)) throw taken;
      }
    } catch (error) {
      throw error instanceof ExistingChild ? taken : error;
    }
    for (const writer of displaced) writer.entry = undefined;
    for (const writer of moving) writer.entry = to;
  });
}

function forbidsWrites({ mode }: Attributes): boolean {
  return mode !== undefined && !(mode & 0o200);
}

function isSame(a: Target, b: Target): boolean {
  return isSameTarget(readOnlyTargetOf(a), readOnlyTargetOf(b));
}
