// Lists and reads what `cp` copies.

import { Limiter } from "../../base/limiter.ts";
import { utf8 } from "../../base/bytes.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { failedTo } from "../../base/failure.ts";
import { type Input, openFile } from "../places/input_file.ts";
import { allFinished } from "../../base/turns.ts";
import { FILES_AT_ONCE } from "./at_once.ts";
import { blameFile, blamingFile, FileFault } from "./file_fault.ts";
import { walkLocal } from "./local_tree.ts";
import type { Place } from "./places.ts";
import { type Folder, type Leaf, MAX_DEPTH } from "./tree.ts";
import { rootAt } from "../../node/tree/locations.ts";
import type { Directory, Entry, Tree } from "../../node/tree/tree.ts";

/** A few directories that link each other twice would otherwise unfold into billions of copies. */
const MAX_REPEATED_ENTRIES = 100_000;

export interface SourceFile extends Leaf {
  /** The read cap, if it is on the grid. The size of a mutable file is then only a guess. */
  readonly cap?: string;
}

export type Source = SourceFile | Folder<SourceFile>;

/** `harmless` marks what Python also leaves out without failing. */
export type Skip = (path: string, reason: string, harmless?: boolean) => void;

export class Sources {
  readonly #tree: Tree;
  readonly #skip: Skip;
  readonly #listings = new Map<string, Promise<Directory>>();
  readonly #limiter = new Limiter(FILES_AT_ONCE);
  #repeated = 0;
  #overflow?: TahoeError;

  constructor(tree: Tree, skip: Skip) {
    this.#tree = tree;
    this.#skip = skip;
  }

  async list(place: Place, forGrid: boolean): Promise<Source> {
    if ("grid" in place) {
      const path = place.grid.path.join("/");
      const entry = place.entry!;
      if (entry.children) return await this.#unfold(entry, path, []);
      return fileOf(entry, path) ?? failedTo(`read ${place.shown}`)(unreadable());
    }
    if (place.found === "file") return { kind: "file", path: place.local, size: place.info!.size };
    return await walkLocal(place.local, {
      forGrid,
      omit: ({ path, reason, cause }) =>
        this.#skip(path, reason, cause === "symlink" || cause === "special"),
    }).catch((cause) => {
      throw new TahoeError("io", `cannot list ${place.shown}: ${messageOf(cause)}`, { cause });
    });
  }

  /** Whatever goes wrong with the file itself is a `FileFault`. */
  async open(
    { path, cap }: SourceFile,
    { capOnly, signal }: { capOnly: boolean; signal?: AbortSignal },
  ): Promise<Input & Disposable> {
    if (cap === undefined) {
      const file = await openFile(path).catch(blameFile);
      return { ...file, pieces: blamingFile(file.pieces) };
    }
    if (capOnly) return { pieces: [utf8(cap)], [Symbol.dispose]() {} };
    // Sent chunked, so that an upload ends only after the download has passed its last check.
    return { pieces: blamingFile(this.#content(cap, signal)), [Symbol.dispose]() {} };
  }

  async *#content(cap: string, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    const file = await this.#tree.open(rootAt(cap), { readsAll: true, signal });
    yield* file.read(undefined, signal);
  }

  async #unfold(listed: Entry, path: string, above: unknown[]): Promise<Folder<SourceFile>> {
    const ancestors = [...above, listed.readCap];
    const children = new Map<string, Source>();
    await allFinished(
      [...listed.children!].map(async ([name, child]) => {
        const below = path ? `${path}/${name}` : name;
        const cap = child.readCap;
        if (child.kind !== "directory" || !cap) {
          const file = fileOf(child, below);
          return file ? void children.set(name, file) : this.#skip(below, unreadable().message);
        }
        if (ancestors.includes(cap)) return this.#skip(below, "it leads back to a directory above");
        if (ancestors.length >= MAX_DEPTH) {
          return this.#skip(below, `it is over ${MAX_DEPTH} directories deep`);
        }
        const listing = await this.#listing(cap).catch((error) => {
          if (!(error instanceof FileFault)) throw error;
          this.#skip(below, error.message);
        });
        if (listing) children.set(name, await this.#unfold(listing, below, ancestors));
      }),
    );
    return { kind: "directory", path, children };
  }

  async #listing(cap: string): Promise<Directory> {
    const earlier = this.#listings.get(cap);
    if (!earlier) {
      const fetch = (): Promise<Directory> => this.#tree.list(rootAt(cap));
      this.#listings.set(cap, this.#limiter.run(fetch).catch(blameFile));
      return await this.#listings.get(cap)!;
    }
    const listing = await earlier;
    this.#repeated += listing.children.size;
    if (this.#repeated <= MAX_REPEATED_ENTRIES) return listing;
    throw this.#overflow ??= new TahoeError(
      "too-large",
      `directories that are linked more than once repeat over ${MAX_REPEATED_ENTRIES} entries`,
      { hint: "copy the subdirectories that you want, one at a time" },
    );
  }
}

function fileOf({ kind, readCap, size = 0 }: Entry, path: string): SourceFile | undefined {
  return kind === "file" && readCap ? { kind, path, cap: readCap, size } : undefined;
}

function unreadable(): TahoeError {
  return new TahoeError("unsupported", "its cap is not of a kind that the gateway can read");
}
