// The file store as its users think of it. `GridTree` is the real one, inside a gateway, and
// `WebTree` reaches one through a web API, ours or Python's.

import { TahoeError } from "../../base/errors.ts";
import type { Metadata } from "../../core/directory/metadata.ts";
import type { ConfirmOptions, KnownLease, Presence } from "../files/presence.ts";

/** A cap, and names below it. */
export interface Location {
  readonly root: string;
  readonly path: readonly string[];
}

/** A chunk is its producer's again as soon as the next is asked for. */
export type Content = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface Caps {
  readonly writeCap?: string;
  readonly readCap?: string;
}

export interface Entry extends Caps {
  readonly kind: "file" | "directory" | "unknown";
  readonly isMutable: boolean;
  /** Of a file. That of a mutable one is absent from a listing, and when the file is lost. */
  readonly size?: number;
  /** Of the link. A root has none. */
  readonly metadata?: Metadata;
  /** Of a directory that was read. See `StatOptions`. */
  readonly children?: ReadonlyMap<string, Entry>;
}

/** Without metadata, a link that replaces another keeps that one's. */
export interface NewLink extends Caps {
  readonly metadata?: Metadata;
}

export interface Directory extends Entry {
  /** By name in NFC. */
  readonly children: ReadonlyMap<string, Entry>;
}

/** One version of a file. */
export interface OpenFile {
  readonly size: number;
  /** It differs whenever the content does. Python's gateway gives one only for a CHK file. */
  readonly tag?: string;
  /** By default all of it, as `Content`. It fails rather than give a wrong byte, or too few. */
  read(
    span?: { readonly offset: number; readonly size: number },
    signal?: AbortSignal,
  ): AsyncGenerator<Uint8Array>;
}

export interface Options {
  readonly signal?: AbortSignal;
}

/** Hints, which save a remote tree a request. A tree may ignore them. */
export interface StatOptions extends Options {
  /** A directory's children are of use, and its link's metadata is not. */
  readonly prefersChildren?: boolean;
}

export interface OpenOptions extends Options {
  /** The first `read` follows at once, is of the whole file, and goes by this `signal`. */
  readonly readsAll?: boolean;
}

/** Whether a link that is there gives way. If not, that is `NameTaken`. */
export type Replace = boolean | "only-files";

/** As in HTTP, over the tags of files; `"*"` is anything at all. A miss is `ConditionFailed`. */
export interface Conditions {
  readonly ifMatch?: "*" | readonly string[];
  readonly ifNoneMatch?: "*" | readonly string[];
}

export interface LinkOptions extends Options, Conditions {
  /** By default, true. */
  readonly replace?: Replace;
}

export interface Creation extends Options {
  /** By default, CHK for a file and `mutable.format` for a directory. "mutable" is that too. */
  readonly format?: "CHK" | "SDMF" | "MDMF" | "mutable";
  /** The RSA key of what is mutable, in DER. */
  readonly privateKey?: Uint8Array;
}

export interface WriteOptions extends Creation, LinkOptions {
  /** Of the content, if it is known. */
  readonly size?: number;
  /** Where to write within a mutable file, which keeps the rest. */
  readonly offset?: number;
}

export interface DirectoryOptions extends Creation {
  /** With these, or with a key, the directory has to be a new one. */
  readonly children?: Iterable<readonly [string, NewLink]>;
}

export interface RemoveOptions extends Options, Conditions {
  /** By default anything goes, with all that is under it. */
  readonly only?: "file" | "empty-directory";
}

export interface Visit {
  /** From where the walk began. */
  readonly path: readonly string[];
  readonly entry: Omit<Entry, "metadata">;
  /** Why a directory could not be read. The walk goes on, if its gateway's does. */
  readonly error?: TahoeError;
}

export interface GridFacts {
  /** All that the gateway knows. */
  readonly servers: readonly { readonly id: string; readonly isConnected: boolean }[];
  /** Of new files. Python's gateway does not say. */
  readonly encoding?: { readonly needed: number; readonly total: number };
  /** The shortest that a server announces, and otherwise the usual 31 days. */
  readonly leaseSeconds: number;
  /** Whether it confirms caps in bulk, and gains from being given many small files at once. */
  readonly takesBatches: boolean;
}

/** That a file or directory is on the grid. */
export interface Claim {
  readonly cap: string;
  readonly lease?: KnownLease;
}

/** In one request to a gateway. */
export const MAX_CLAIMS = 1024;

export type { ConfirmOptions, Presence };

/**
 * A name that is not there is `not-found`, and a change through a read cap is `forbidden`. Whatever
 * sets a link makes the directories on its way, unless it is refused.
 */
export interface Tree {
  stat(at: Location, options?: StatOptions): Promise<Entry>;
  /** It may lack the metadata of the directory's own link. */
  list(at: Location, options?: Options): Promise<Directory>;
  open(at: Location, options?: OpenOptions): Promise<OpenFile>;

  /** In the order of `caps`: each one's content, or why not. small_files.ts has the limits. */
  readSmallFiles(
    caps: readonly string[],
    options?: Options,
  ): AsyncGenerator<Uint8Array | TahoeError>;

  /**
   * Stores a file, linked nowhere if `at` is undefined. A mutable file that is there is changed in
   * place, any other is replaced, and a directory never is.
   */
  write(
    at: Location | undefined,
    content: Content,
    options?: WriteOptions,
  ): Promise<{ readonly cap: string; readonly isNew: boolean }>;

  /** Resolves to the cap of the directory at `at`, which is made unless it is there. */
  makeDirectory(at: Location | undefined, options?: DirectoryOptions): Promise<string>;

  link(at: Location, link: NewLink, options?: LinkOptions): Promise<void>;

  /** Sets all of them in the directory at `at`, or none. */
  linkAll(
    at: Location,
    links: Iterable<readonly [string, NewLink]>,
    options?: Pick<LinkOptions, "replace" | "signal">,
  ): Promise<void>;

  remove(at: Location, options?: RemoveOptions): Promise<void>;

  /** The link keeps its metadata, and is never in neither place. No directory goes into itself. */
  move(
    from: Location,
    to: Location,
    options?: Pick<LinkOptions, "replace" | "signal">,
  ): Promise<void>;

  /** Replaces the link's metadata, but for `tahoe`, which is the gateway's. */
  setMetadata(at: Location, metadata: Metadata, options?: Options): Promise<void>;

  /** A directory comes before what is in it. What several links lead to comes once. */
  walk(at: Location, options?: Options): AsyncGenerator<Visit>;

  describeGrid(options?: Options): Promise<GridFacts>;

  /**
   * Asks the servers about each cap, and renews its leases unless they are known to be young. It yields
   * the answers in order, some at a time. It reads no share, and does not go into a directory.
   */
  confirm(claims: readonly Claim[], options?: ConfirmOptions): AsyncGenerator<Presence[]>;

  /** Tries to bring back the lost shares of a mutable directory, by its write cap. `confirm` tells the result. */
  repair(cap: string, options?: Options): Promise<void>;
}

/** A `conflict` that is about a name, and not about another writer. */
export class NameTaken extends TahoeError {
  constructor(name: string, isDirectory: boolean) {
    const kind = isDirectory ? "directory" : "file";
    super("conflict", `there is already a ${kind} named ${JSON.stringify(name)}`);
  }
}

export class ConditionFailed extends TahoeError {
  constructor() {
    super("conflict", "what is there is not what the request expects");
  }
}
