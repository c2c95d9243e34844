// Opening files and directories, and what can be done with each while it is open.

import { TahoeError } from "../../../base/errors.ts";
import type { GridEntry } from "../../tree/place.ts";
import { attributesOf } from "./attributes.ts";
import { Cursor } from "./cursor.ts";
import { type Readable, WriteBuffer } from "./write_buffer.ts";
import { denied, isReachable, locate, locateName, lookAgain, type Path } from "./places.ts";
import { type Attributes, OPEN } from "./wire.ts";
import { type Client, Writer } from "./writer.ts";

/** It has the parts that its flags allow. Disposing of it stores nothing. */
export interface Handle extends AsyncDisposable {
  attributes(): Attributes;
  readonly content?: Readable;
  readonly writer?: Writer;
  /** It has a writer only because it creates the file. */
  readonly isReadOnly?: boolean;
  readonly appends?: boolean;
  readonly children?: Iterator<[string, GridEntry]>;
}

export async function openPath(client: Client, path: Path, flags: number): Promise<Handle> {
  const has = (flag: keyof typeof OPEN): boolean => (flags & OPEN[flag]) !== 0;
  if (!has("read") && !has("write")) {
    throw new TahoeError("malformed", "a file is opened to read, to write, or for both");
  }
  if (has("exclusive") && !has("create")) {
    throw new TahoeError("malformed", "only a file that is being created can be exclusive");
  }
  const { gateway, tree, signal } = client;
  let place = await locateName(client, path);
  if (has("exclusive")) {
    tree.checkAddition(place.parent!);
    await tree.write(place, [], { replace: false, signal });
    place = await lookAgain(client, place);
  }
  const openOld = async (): Promise<Cursor> =>
    // Its last reads are part of the close, which outlasts the client.
    new Cursor(await tree.open(place, { signal }), has("write") ? client.stopping : signal);

  const { entry } = place;
  let old: Cursor | undefined;
  if (entry) {
    if (entry.kind === "unknown") throw denied("its cap is of an unknown type");
    if (entry.kind === "directory") throw denied("it is a directory");
    if (!has("write")) {
      const content = await openOld();
      return {
        content,
        attributes: () => attributesOf(entry, content.size),
        [Symbol.asyncDispose]: () => content[Symbol.asyncDispose](),
      };
    }
    tree.admit(entry.target);
    if (!entry.isWritable) throw denied("the file is read-only");
    if (!has("truncate")) old = await openOld();
  } else if (has("create")) tree.checkWrite(place, {});
  else place.requireTarget();

  const spools = entry?.target.format === "MDMF" ? gateway.leanSpools : gateway.spools;
  const writer = new Writer(client, place, new WriteBuffer(spools, old), !old);
  return {
    content: has("read") ? writer.buffer : undefined,
    writer,
    isReadOnly: !has("write"),
    appends: has("append"),
    attributes: () => writer.attributes,
    [Symbol.asyncDispose]: () => writer[Symbol.asyncDispose](),
  };
}

export async function openDirectory(client: Client, path: Path): Promise<Handle> {
  const place = await locate(client, path);
  if (!client.tree.admit(place.requireTarget()).isDirectory) throw denied("it is not a directory");
  const directory = await client.tree.list(place, { signal: client.signal });
  return {
    children: directory.children.entries().filter(([name]) => isReachable(name)),
    attributes: () => attributesOf(directory),
    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
}
