// A running node as the library shows it: caps are strings, and content is streams.

import { TahoeError } from "../base/errors.ts";
import { readAliases } from "../config/files/aliases.ts";
import { parseCap } from "../core/caps.ts";
import type { RunningNode } from "./node.ts";
import { checkedName } from "./tree/place.ts";
import type { Entry, Location } from "./tree/tree.ts";

/** `CAP`, `CAP/NAME/...` or `ALIAS:NAME/...`; or a cap or `ALIAS:`, and then names, as a list. */
export type Path = string | readonly string[];

type Bytes = Uint8Array | AsyncIterable<Uint8Array>;

interface Options {
  readonly signal?: AbortSignal;
}

interface ReadOptions extends Options {
  readonly offset?: number;
  readonly length?: number;
}

interface ReplaceOptions extends Options {
  /** False keeps a file that has the name, and fails as `conflict`. A directory is always kept. */
  readonly replace?: boolean;
}

export interface DirectoryEntry extends Entry {
  readonly name: string;
}

export interface EmbeddedNode extends AsyncDisposable {
  /** The web API's root, if the node has one. */
  readonly webUrl?: string;
  /** Stores an immutable file and resolves to its cap. */
  put(content: Bytes, options?: Options): Promise<string>;
  /** A file's content, or part of it. Every byte has been checked; a failure errors the stream. */
  get(cap: string, options?: ReadOptions): ReadableStream<Uint8Array>;
  /** The same, by path. */
  read(path: Path, options?: ReadOptions): ReadableStream<Uint8Array>;
  /** Stores a file there, or changes the mutable one that is there, and resolves to its cap. */
  write(path: Path, content: Bytes, options?: ReplaceOptions): Promise<string>;
  list(path: Path, options?: Options): Promise<DirectoryEntry[]>;
  /** Resolves to the cap of that directory, made unless it is there. With no path, of a new one. */
  mkdir(path?: Path, options?: Options): Promise<string>;
  move(from: Path, to: Path, options?: ReplaceOptions): Promise<void>;
  /** A directory has to be empty, unless `recursive`. */
  remove(path: Path, options?: Options & { readonly recursive?: boolean }): Promise<void>;
  stop(): Promise<void>;
}

export function embed({ webUrl, tree, stop }: RunningNode, directory: string): EmbeddedNode {
  async function locate(path: Path): Promise<Location> {
    const [first = "", ...rest] = typeof path === "string"
      ? path.replace(/^(?!(?:ro\.|imm\.)?URI:)([^/:]*:)\/?/, "$1/").replace(/\/$/, "").split("/")
      : path;
    const names = rest.map((name) => checkedName(name, "each name of a path"));
    if (/^(ro\.|imm\.)?URI:/.test(first)) return { root: first, path: names };
    const root = first.endsWith(":") && (await readAliases(directory)).get(first.slice(0, -1));
    if (root) return { root, path: names };
    throw new TahoeError(
      "usage",
      "a path starts with a cap, or with one of the node's aliases and a colon",
    );
  }

  async function* read(
    at: () => Promise<Parameters<typeof tree.open>[0]>,
    { offset = 0, length = Infinity, signal }: ReadOptions = {},
  ): AsyncGenerator<Uint8Array> {
    const file = await tree.open(await at(), { signal });
    yield* file.read({ offset, size: Math.min(length, Math.max(0, file.size - offset)) }, signal);
  }

  const chunksOf = (content: Bytes) => content instanceof Uint8Array ? [content] : content;

  return {
    webUrl,
    put: async (content, { signal } = {}) =>
      (await tree.write(undefined, chunksOf(content), { signal })).cap,
    get: (cap, options) =>
      ReadableStream.from(read(() => Promise.resolve({ root: parseCap(cap), path: [] }), options)),
    read: (path, options) => ReadableStream.from(read(() => locate(path), options)),
    async write(path, content, { replace, signal } = {}) {
      return (await tree.write(await locate(path), chunksOf(content), { replace, signal })).cap;
    },
    async list(path, { signal } = {}) {
      const { children } = await tree.list(await locate(path), { signal });
      return [...children].map(([name, { kind, isMutable, size, writeCap, readCap, metadata }]) => (
        // A copy, since the tree keeps the listing.
        {
          name,
          kind,
          isMutable,
          size,
          writeCap,
          readCap,
          metadata: JSON.parse(JSON.stringify(metadata)),
        }
      ));
    },
    async mkdir(path, { signal } = {}) {
      return await tree.makeDirectory(path === undefined ? path : await locate(path), { signal });
    },
    async move(from, to, { replace = true, signal } = {}) {
      await tree.move(await locate(from), await locate(to), {
        replace: replace && "only-files",
        signal,
      });
    },
    async remove(path, { recursive, signal } = {}) {
      const place = await tree.locate(await locate(path), { signal });
      const only = place.target?.isDirectory ? "empty-directory" : "file";
      await tree.remove(place, { only: recursive ? undefined : only, signal });
    },
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
