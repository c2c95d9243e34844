// Opening files and directories, and what can be done with each while it is open.

import { NO_BYTES } from "../../../base/bytes.ts";
import type { Cap } from "../../../core/caps.ts";
import type { Link } from "../../../core/directory/listing.ts";
import { TahoeError } from "../../../base/errors.ts";
import { noSuchChild, readDirectory, setLinks, writable } from "../../files/directory/directory.ts";
import { lookUp } from "../../files/directory/paths.ts";
import { openFile } from "../../files/read.ts";
import { attributesOf, canWrite } from "./attributes.ts";
import { Cursor } from "./cursor.ts";
import { Draft, type Readable } from "./draft.ts";
import { denied, entryAt, isReachable, isWritable, linkAt } from "./entries.ts";
import type { Path, Visit } from "./entries.ts";
import { type Attributes, OPEN } from "./wire.ts";
import { Writer } from "./writer.ts";

const EMPTY_FILE: Cap = { format: "LIT", isDirectory: false, data: NO_BYTES };

/** It has the parts that its flags allow. Disposing of it stores nothing. */
export interface Handle extends AsyncDisposable {
  attributes(): Attributes;
  readonly content?: Readable;
  readonly writer?: Writer;
  /** It has a writer only because it creates the file. */
  readonly isReadOnly?: boolean;
  readonly appends?: boolean;
  readonly children?: { readonly isWritable: boolean; readonly rest: Iterator<[string, Link]> };
}

export async function openPath(visit: Visit, path: Path, flags: number): Promise<Handle> {
  const has = (flag: keyof typeof OPEN): boolean => (flags & OPEN[flag]) !== 0;
  if (!has("read") && !has("write")) {
    throw new TahoeError("malformed", "a file is opened to read, to write, or for both");
  }
  if (has("exclusive") && !has("create")) {
    throw new TahoeError("malformed", "only a file that is being created can be exclusive");
  }
  const { context, blacklist, signal } = visit;
  const entry = await entryAt(visit, path);
  if (has("exclusive")) {
    const links = [[entry.name, { target: EMPTY_FILE }] as const];
    await setLinks(context, entry.directory, links, { replace: false, signal });
  }
  const link = await linkAt(visit, entry);
  const openOld = async (cap: Cap): Promise<Cursor> =>
    // Its last reads are part of the close, which outlasts the client.
    new Cursor(await openFile(context, cap, signal), has("write") ? visit.stopping : signal);

  let old: Cursor | undefined;
  if (link) {
    const { target } = link;
    if (target.format === "unknown") throw denied("its cap is of an unknown type");
    if (target.isDirectory) throw denied("it is a directory");
    blacklist.check(target);
    if (!has("write")) {
      const content = await openOld(target);
      return {
        content,
        attributes: () => attributesOf(link, isWritable(entry.directory), content.size),
        [Symbol.asyncDispose]: () => content[Symbol.asyncDispose](),
      };
    }
    if (!canWrite(link, isWritable(entry.directory))) throw denied("the file is read-only");
    if (!has("truncate")) old = await openOld(target);
  } else if (has("create")) writable(entry.directory);
  else throw noSuchChild(entry.name);

  const writer = new Writer(visit, entry, link, new Draft(context.spools, old), !old);
  return {
    content: has("read") ? writer.draft : undefined,
    writer,
    isReadOnly: !has("write"),
    appends: has("append"),
    attributes: () => writer.attributes,
    [Symbol.asyncDispose]: () => writer[Symbol.asyncDispose](),
  };
}

export async function openDirectory(visit: Visit, path: Path): Promise<Handle> {
  const { context, blacklist, root, signal } = visit;
  const link = await lookUp(context, root, path, { visit: blacklist.check, signal });
  const { target } = link;
  if (!target.isDirectory) throw denied("it is not a directory");
  const listing = await readDirectory(context, target, signal);
  const rest = Iterator.from(listing).filter(([name]) => isReachable(name));
  return {
    children: { isWritable: isWritable(target), rest },
    attributes: () => attributesOf(link, false),
    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
}
