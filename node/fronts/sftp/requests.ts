// The requests that name a path and open nothing.

import { isKind, TahoeError } from "../../../base/errors.ts";
import type { Link } from "../../../core/directory/listing.ts";
import { directoryKeyOf } from "../../tree/paths.ts";
import { NameTaken } from "../../tree/tree.ts";
import { attributesOf, withAttributes } from "./attributes.ts";
import { denied, locate, locateName, lookAgain, type Path } from "./places.ts";
import type { Client } from "./writer.ts";
import { openPath } from "./handles.ts";
import { type Attributes, OPEN } from "./wire.ts";

export async function stat(client: Client, path: Path): Promise<Attributes> {
  const { tree, signal } = client;
  const place = await locate(client, path);
  const writers = place.parent?.target ? client.writers.at(place) : [];
  // Others are told of the version that they would read.
  const writer = writers.findLast((one) => one.client === client) ??
    (place.target ? undefined : writers.at(-1));
  if (writer) return writer.attributes;
  const entry = await tree.stat(place, { signal });
  // A client would take a file with no size for an empty one. Opening it fails with the reason.
  const isLost = entry.kind === "file" && entry.size === undefined;
  return attributesOf(entry, isLost ? (await tree.open(place, { signal })).size : entry.size);
}

export async function setAttributes(client: Client, path: Path, given: Attributes): Promise<void> {
  const { size, mode, modified } = given;
  const { tree, writers, signal } = client;
  // The root has no link to keep them on, and `put -r` into it sets them.
  if (path.length === 0 && size === undefined && !forbidsWrites(given)) {
    if ((await locate(client, path)).entry!.isWritable) return;
  }
  const place = await locateName(client, path);
  const own = writers.at(place).filter((writer) => writer.client === client);
  for (const writer of own) {
    if (size !== undefined) await writer.change((buffer) => buffer.resize(size));
    writer.note(given);
  }
  if (own.length > 0) return;
  if (size !== undefined) {
    await using handle = await openPath(client, path, OPEN.write);
    await handle.writer!.change((buffer) => buffer.resize(size));
    handle.writer!.note(given);
    return await handle.writer!.commit();
  }
  await writers.holding([place], async () => {
    const others = writers.at(place);
    for (const writer of others) writer.note(given);
    const now = await lookAgain(client, place);
    if (others.length === 0) now.requireTarget();
    if (!now.target || (mode === undefined && modified === undefined)) return;
    await tree.setMetadata(now, (link: Link) => withAttributes(link, given), { signal });
  });
}

/** As in Python, it makes missing parents too, and is content with a directory that is there. */
export async function makeDirectory(client: Client, path: Path, given: Attributes): Promise<void> {
  if (forbidsWrites(given)) throw denied("a new directory cannot be read-only");
  const { tree, root, signal } = client;
  await tree.makeDirectory({ root, path }, { signal });
}

export async function removeFile(client: Client, path: Path): Promise<void> {
  const place = await locateName(client, path);
  const { tree, writers, signal } = client;
  await writers.holding([place], async () => {
    const open = writers.at(place);
    try {
      await tree.remove(place.target ? place : await lookAgain(client, place), {
        only: "file",
        signal,
      });
    } catch (error) {
      if (open.length === 0 || !isKind(error, "not-found")) throw error;
    }
    for (const writer of open) writer.place = undefined;
  });
}

/** Clients count on this failing for a directory in use. */
export async function removeDirectory(client: Client, path: Path): Promise<void> {
  const place = await locateName(client, path);
  const { tree, writers, signal } = client;
  const key = place.entry?.isWritable && directoryKeyOf(place.target);
  if (
    [...writers.all].some((one) => one.place && directoryKeyOf(one.place.parent!.target) === key)
  ) {
    throw new TahoeError("conflict", "the directory is not empty");
  }
  await tree.remove(place, { only: "empty-directory", signal });
}

/** With `replaces`, a file at `toPath` gives way. A directory never does. */
export async function rename(
  client: Client,
  fromPath: Path,
  toPath: Path,
  replaces: boolean,
): Promise<void> {
  const { tree, writers, signal } = client;
  const [from, to] = [await locateName(client, fromPath), await locateName(client, toPath)];
  for (const { parent } of [from, to]) tree.checkAddition(parent!);
  await writers.holding([from, to], async () => {
    const [moving, displaced] = [writers.at(from), writers.at(to)];
    const source = from.target ? from : await lookAgain(client, from);
    if (moving.length === 0) source.requireTarget();
    // sshfs needs this status for a name that is taken.
    const taken = denied(`there is already something named ${JSON.stringify(to.name)}`);
    if (!replaces && (displaced.length > 0 || from.key === to.key)) throw taken;
    if (from.key === to.key) return;
    const options = { replace: replaces && "only-files" as const, signal };
    try {
      if (source.target) await tree.move(source, to, options);
      // What is there stays until the close has something to put in its place.
      else tree.checkLink(await lookAgain(client, to), options);
    } catch (error) {
      throw error instanceof NameTaken ? taken : error;
    }
    for (const writer of displaced) writer.place = undefined;
    for (const writer of moving) writer.place = to;
  });
}

function forbidsWrites({ mode }: Attributes): boolean {
  return mode !== undefined && !(mode & 0o200);
}
