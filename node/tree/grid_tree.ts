// The tree inside a gateway. Every front end and the library go through the one that a node has.

import { collect } from "../../base/bytes.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import {
  type Cap,
  type ChkCap,
  formatCap,
  isMutable,
  type MutableCap,
  type MutableFormat,
  parseCap,
} from "../../core/caps.ts";
import type { Link } from "../../core/directory/listing.ts";
import type { Metadata } from "../../core/directory/metadata.ts";
import { isSameTarget, type Target, targetOf } from "../../core/directory/target.ts";
import { checkMutableSize } from "../../core/mutable/encoder.ts";
import type { Version } from "../../core/mutable/layout.ts";
import type { Context } from "../files/context.ts";
import {
  createDirectory,
  createImmutableDirectory,
  type LinkToSet,
} from "../files/directory/directory.ts";
import { readTogether } from "../files/immutable/together.ts";
import { uploadImmutable } from "../files/immutable/upload.ts";
import {
  createMutable,
  inTurn,
  replaceMutable,
  surveyMutable,
  updateMutable,
} from "../files/mutable/file.ts";
import { repairMutable } from "../files/mutable/repair.ts";
import { Survey } from "../files/mutable/survey.ts";
import { openFile, sizeOf } from "../files/read.ts";
import { Spool } from "../transfers/spool.ts";
import type { Blacklist } from "./blacklist.ts";
import { requireConditions, tagOf, versionTagOf } from "./conditions.ts";
import { confirm, factsOf } from "./confirm.ts";
import type { Guard, Swap } from "./edits.ts";
import { Links } from "./links.ts";
import { Paths, type Where } from "./paths.ts";
import { GridEntry, type Place, writable } from "./place.ts";
import { openEach, type ShortCut } from "./small_files.ts";
import {
  type Claim,
  type ConfirmOptions,
  type Content,
  type Creation,
  type DirectoryOptions,
  type GridFacts,
  type LinkOptions,
  NameTaken,
  type NewLink,
  type OpenFile,
  type Options,
  type Presence,
  type RemoveOptions,
  type Tree,
  type WriteOptions,
} from "./tree.ts";
import { type Found, walk, type WalkOptions } from "./walk.ts";

export type { LinkToSet };

/** Enough to fill a batch for each server, and at most 16 MiB. */
const SMALL_FILES_TOGETHER = 64;

/** What a front end may know of its gateway besides the tree. */
export type GatewayFacts = Pick<
  Context,
  | "clock"
  | "log"
  | "randomBytes"
  | "client"
  | "roster"
  | "debts"
  | "history"
  | "spools"
  | "leanSpools"
  | "helper"
>;

export type GridDirectory = GridEntry & { readonly children: ReadonlyMap<string, GridEntry> };

/** A front end that has parsed a cap already need not spell it again. */
type AnyLink = NewLink | LinkToSet;

export class GridTree implements Tree {
  readonly #context: Context;
  readonly #paths: Paths;
  readonly #links: Links;

  constructor(context: Context, blacklist?: Pick<Blacklist, "check">) {
    this.#context = context;
    this.#paths = new Paths(context, blacklist);
    this.#links = new Links(context, this.#paths);
  }

  /** For a front end that decides what to do by what is there. */
  locate(where: Where, { signal }: Options = {}): Promise<Place> {
    return this.#paths.locate(where, signal);
  }

  below(parent: Place, name: string, { signal }: Options = {}): Promise<Place> {
    return this.#paths.below(parent, name, signal);
  }

  /** For work on shares that is not the tree's, such as a check. Fails if the blacklist has it. */
  admit<T extends Target>(target: T): T {
    return this.#paths.admit(target);
  }

  async stat(at: Where, { signal }: Options = {}): Promise<GridEntry> {
    const place = await this.#paths.locate(at, signal);
    const [target, { metadata, parent }] = [place.requireTarget(), place];
    const file = mutableFileIn(target);
    // A file that is lost can still be described, and so moved or unlinked.
    const size = file && await sizeOf(this.#context, this.admit(file), signal).catch((error) => {
      if (!isKind(error, "unrecoverable")) throw error;
      return undefined;
    });
    return new GridEntry({ target, metadata }, parent?.target, size);
  }

  async list(at: Where, { signal }: Options = {}): Promise<GridDirectory> {
    const place = await this.#paths.locate(at, signal);
    this.admit(place.requireTarget());
    const target = place.requireDirectory();
    const children = new Map<string, GridEntry>();
    for (const [name, link] of await this.#paths.read(target, signal)) {
      children.set(name, new GridEntry(link, target));
    }
    return Object.assign(place.entry!, { children });
  }

  async open(at: Where, { signal }: Options = {}): Promise<OpenFile> {
    const target = (await this.#paths.locate(at, signal)).requireTarget();
    if (target.format === "unknown") {
      throw new TahoeError("unsupported", "the cap is of an unknown type");
    }
    if (target.isDirectory) throw new TahoeError("usage", "the cap is that of a directory");
    const { size, version, read } = await openFile(this.#context, this.admit(target), signal);
    return {
      size,
      tag: isMutable(target) ? versionTagOf(target, version!) : tagOf(target),
      async *read(span = { offset: 0, size }, signal) {
        const isWhole = [span.offset, span.size].every((n) => Number.isSafeInteger(n) && n >= 0);
        if (!isWhole || (span.size > 0 && span.offset + span.size > size)) {
          throw new TahoeError(
            "usage",
            "offset and length must be whole numbers of bytes, within the file",
          );
        }
        yield* read(span, signal);
      },
    };
  }

  readSmallFiles(
    caps: readonly string[],
    { signal }: Options = {},
  ): AsyncGenerator<Uint8Array | TahoeError> {
    const shortCut: ShortCut = async (texts, signal) => {
      const admitted = new Map<string, ChkCap>();
      for (const text of texts) {
        try {
          const cap = this.admit(parseCap(text));
          if (cap.format === "CHK") admitted.set(text, cap);
        } catch {
          // `open` will say why.
        }
      }
      const files = await readTogether(this.#context, [...admitted.values()], signal);
      return new Map(Array.from(admitted.keys(), (text, i) => [text, files[i]]));
    };
    return openEach(this, caps, { groupSize: SMALL_FILES_TOGETHER, shortCut, signal });
  }

  async write(
    at: Where | undefined,
    content: Content,
    options: WriteOptions = {},
  ): Promise<{ cap: string; target: Cap; isNew: boolean }> {
    const { signal, offset } = options;
    const place = at && await this.#paths.locate(at, signal);
    this.checkWrite(place, options);
    const file = mutableFileIn(place?.target);
    if (file) {
      await using spool = new Spool(this.#context.leanSpools);
      const bytes = await receive(content, file.format, spool, options);
      const check = (version?: Version): void =>
        requireConditions(options, { tag: version && versionTagOf(file, version) });
      if (offset === undefined) await replaceMutable(this.#context, file, bytes, signal, check);
      else await updateMutable(this.#context, file, offset, bytes, signal, check);
      return { cap: formatCap(file), target: file, isNew: false };
    }
    const target = await this.#store(content, options);
    // A directory may have taken the name while the content arrived.
    const guard = guardOf({ ...options, replace: options.replace !== false && "only-files" });
    const isNew = !place || (await this.#links.set(place, { target }, guard, signal)).isNew;
    return { cap: formatCap(target), target, isNew };
  }

  /** Fails if `write` is bound to, so that no content is taken in vain. */
  checkWrite(place: Place | undefined, options: WriteOptions): void {
    const { offset, replace = true, ifMatch, ifNoneMatch } = options;
    const file = mutableFileIn(place?.target);
    this.checkSize(place, options);
    if (file) {
      if (ifNoneMatch === "*") requireConditions({ ifNoneMatch }, {});
      if (!replace) throw new NameTaken(place!.name, false);
      if (this.admit(file).writeKey) return;
      throw new TahoeError(
        "forbidden",
        "NotWriteableError: cannot change a file by a read-only cap",
      );
    }
    if (offset !== undefined && (offset > 0 || place?.target)) {
      throw new TahoeError("usage", "offset= needs a mutable file that exists");
    }
    if (place) this.checkLink(place, { ifMatch, ifNoneMatch, replace: replace && "only-files" });
  }

  /** Fails if content of at least `size` is too much for the file that it would go into. */
  checkSize(place: Place | undefined, { format, offset = 0, size }: WriteOptions): void {
    if (format === "mutable") format = this.#context.client.mutableFormat;
    format = mutableFileIn(place?.target)?.format ?? format;
    if (size && format === "SDMF") checkMutableSize(offset + size);
  }

  /** Fails if `link` is bound to. The tag of a mutable file is not known here. */
  checkLink(place: Place, options: LinkOptions): void {
    const { replace } = options;
    guardOf(mutableFileIn(place.target) ? { replace } : options)(place.name, place.link);
    this.admit(place.directoryToChange);
  }

  /** Fails if nothing can be added to the directory at `place`, whether or not that exists yet. */
  checkAddition(place: Place): void {
    this.admit(place.unread("").directoryToChange);
  }

  async makeDirectory(
    at: Where | undefined,
    options: Omit<DirectoryOptions, "children"> & LinkOptions & {
      readonly children?: Iterable<readonly [string, AnyLink]>;
    } = {},
  ): Promise<string> {
    const { children, privateKey, signal, replace, ifMatch, ifNoneMatch } = options;
    const format = options.format === "mutable" ? undefined : options.format;
    const place = at && await this.#paths.locate(at, signal);
    const isNew = [children, privateKey, replace, ifMatch, ifNoneMatch].some((o) =>
      o !== undefined
    );
    if (place && !isNew && format !== "CHK") {
      if (place.target && !this.admit(place.target).isDirectory) {
        throw new NameTaken(place.name, false);
      }
      return formatCap((await this.#links.ensure(place, { format, signal })).requireDirectory());
    }
    const linking = { ...options, replace: replace ?? false };
    if (place) this.checkLink(place, linking);
    const links = parsed(children ?? [], format === "CHK");
    const target = format === "CHK"
      ? await createImmutableDirectory(this.#context, links, signal)
      : await createDirectory(this.#context, links, { format, privateKey, signal });
    if (place) await this.link(place, { target }, linking);
    return formatCap(target);
  }

  async link(at: Where, link: AnyLink, options: LinkOptions = {}): Promise<void> {
    const place = await this.#paths.locate(at, options.signal);
    this.checkLink(place, options);
    const [[, toSet]] = parsed([["", link]]);
    await this.#links.set(place, toSet, await this.#guardAt(place, options), options.signal);
  }

  async linkAll(
    at: Where,
    links: Iterable<readonly [string, AnyLink]>,
    { replace, signal }: LinkOptions = {},
  ): Promise<void> {
    const place = await this.#paths.locate(at, signal);
    await this.#links.setAll(place, parsed(links), guardOf({ replace }), signal);
  }

  async remove(at: Where, options: RemoveOptions = {}): Promise<void> {
    await this.unlink(at, options);
  }

  /** Like `remove`, and resolves to what was there. */
  async unlink(at: Where, options: RemoveOptions = {}): Promise<Link> {
    const { only, signal } = options;
    const place = await this.#located(at, signal);
    const conditions = await this.#guardAt(place, options);
    const guard: Guard = (name, old) => {
      conditions(name, old);
      if (only === "file" && old!.target.isDirectory) {
        throw new TahoeError("forbidden", "it is a directory");
      }
    };
    if (only !== "empty-directory") return await this.#links.remove(place, guard, signal);
    if (!place.target!.isDirectory) throw new TahoeError("forbidden", "it is not a directory");
    return await this.#links.removeIfEmpty(place, guard, signal);
  }

  async move(from: Where, to: Where, { replace, signal }: LinkOptions = {}): Promise<void> {
    const [source, destination] = await Promise.all([
      this.#located(from, signal),
      this.#paths.locate(to, signal),
    ]);
    writable(destination.directoryToChange);
    await this.#links.move(source, destination, guardOf({ replace }), signal);
  }

  /** A function sees the link within the directory's write, and gives undefined to leave it alone. */
  async setMetadata(
    at: Where,
    metadata: Metadata | ((link: Link) => Metadata | undefined),
    { signal }: Options = {},
  ): Promise<void> {
    const change = typeof metadata === "function" ? metadata : () => metadata;
    await this.#links.annotate(await this.#located(at, signal), change, signal);
  }

  /** In one write, which changes nothing else of the links. Resolves to how many were swapped. */
  async swap(at: Where, swaps: readonly Swap[], { signal }: Options = {}): Promise<number> {
    return await this.#links.swap(await this.#paths.locate(at, signal), swaps, signal);
  }

  async *walk(at: Where, options: WalkOptions = {}): AsyncGenerator<Found> {
    const root = (await this.#paths.locate(at, options.signal)).requireTarget();
    yield* walk(this.#paths, root, options);
  }

  describeGrid(): Promise<GridFacts> {
    return factsOf(this.#context);
  }

  confirm(claims: readonly Claim[], options: ConfirmOptions = {}): AsyncGenerator<Presence[]> {
    return confirm(this.#context, (cap) => this.admit(cap), claims, options);
  }

  async repair(cap: string, { signal }: Options = {}): Promise<void> {
    const [context, directory] = [this.#context, writable(this.admit(parseCap(cap)))];
    await inTurn(context, directory, async () => {
      const survey = await Survey.take(context, directory, "check", signal);
      await repairMutable(context, survey, { signal });
    });
  }

  /** A link that is there, in a directory that can be changed. */
  async #located(at: Where, signal?: AbortSignal): Promise<Place> {
    const place = await this.#paths.locate(at, signal);
    if (place.parent?.target || !place.parent) writable(place.directoryToChange);
    place.requireTarget();
    return place;
  }

  async #store(content: Content, { format = "CHK", privateKey, signal }: Creation): Promise<Cap> {
    if (format === "CHK") return await uploadImmutable(this.#context, content, signal);
    if (format === "mutable") format = this.#context.client.mutableFormat;
    await using spool = new Spool(this.#context.leanSpools);
    const bytes = await receive(content, format, spool, { signal });
    return await createMutable(this.#context, bytes, { format, privateKey, signal });
  }

  /** A mutable file's version is not in its directory, so it is looked up just before the write. */
  async #guardAt({ target }: Place, options: LinkOptions): Promise<Guard> {
    const file = mutableFileIn(target);
    if (!file || ![options.ifMatch, options.ifNoneMatch].some(Array.isArray)) {
      return guardOf(options);
    }
    const { best } = await surveyMutable(this.#context, this.admit(file), options.signal);
    return guardOf(options, (now) => {
      return isSameTarget(now, file) ? best && versionTagOf(file, best.version) : tagOf(now);
    });
  }
}

/** All of it comes before the file's turn is taken, so that a slow sender keeps nobody waiting. */
async function receive(
  content: Content,
  format: MutableFormat,
  spool: Spool,
  { signal, offset = 0 }: WriteOptions,
): Promise<Uint8Array | Spool> {
  if (format === "SDMF") return await collect(content, (size) => checkMutableSize(offset + size));
  for await (const chunk of content) {
    signal?.throwIfAborted();
    await spool.append(chunk);
  }
  return spool;
}

function guardOf(options: LinkOptions, tagFor: typeof tagOf = tagOf): Guard {
  const { replace = true, ifMatch, ifNoneMatch } = options;
  return (name, old) => {
    if (ifMatch || ifNoneMatch) requireConditions(options, old && { tag: tagFor(old.target) });
    if (old && (replace === "only-files" ? old.target.isDirectory : !replace)) {
      throw new NameTaken(name, old.target.isDirectory);
    }
  };
}

function mutableFileIn(target?: Target): MutableCap | undefined {
  const isFile = target && target.format !== "unknown" && !target.isDirectory;
  return isFile && isMutable(target) ? target : undefined;
}

function parsed(
  links: Iterable<readonly [string, AnyLink]>,
  mustBeImmutable = false,
): [string, LinkToSet][] {
  return Array.from(links, ([name, link]) => [
    name,
    "target" in link ? link : { target: targetOf(link, mustBeImmutable), metadata: link.metadata },
  ]);
}
