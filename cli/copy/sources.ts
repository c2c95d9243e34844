// Lists and reads what `cp` copies.

import { utf8 } from "../../base/bytes.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { download } from "../../node/tree/web/download.ts";
import type { Content, Gateway } from "../../node/tree/web/client.ts";
import { failedTo } from "../../node/tree/web/refusal.ts";
import { routeOf } from "../places/grid_path.ts";
import { openFile } from "../places/input_file.ts";
import type { NodeJson } from "../../node/tree/web/listing.ts";
import { allFinished } from "../../base/turns.ts";
import { FILES_AT_ONCE, Slots } from "./at_once.ts";
import { blameFile, blamingFile, FileFault } from "./file_fault.ts";
import { walkLocal } from "./local_tree.ts";
import type { Place } from "./places.ts";
import { type Folder, type Leaf, MAX_DEPTH } from "./tree.ts";

/** A few directories that link each other twice would otherwise unfold into billions of copies. */
const MAX_REPEATED_ENTRIES = 100_000;

export interface SourceFile extends Leaf {
  /** The read cap, if it is on the grid. */
  readonly cap?: string;
  /** If so, `size` is only a guess. */
  readonly mutable?: boolean;
}

export type Source = SourceFile | Folder<SourceFile>;

/** `harmless` marks what Python also leaves out without failing. */
export type Skip = (path: string, reason: string, harmless?: boolean) => void;

export class Sources {
  readonly #gateway: Gateway;
  readonly #skip: Skip;
  readonly #listings = new Map<string, Promise<NodeJson>>();
  readonly #slots = new Slots(FILES_AT_ONCE);
  #repeated = 0;
  #overflow?: TahoeError;

  constructor(gateway: Gateway, skip: Skip) {
    this.#gateway = gateway;
    this.#skip = skip;
  }

  async list(place: Place, forGrid: boolean): Promise<Source> {
    if ("grid" in place) {
      const path = place.grid.path.join("/");
      const node = place.node!;
      if (node[0] === "dirnode") return await this.#unfold(node, path, []);
      return fileOf(node, path) ?? failedTo(`read ${place.shown}`)(unreadable());
    }
    if (place.found === "file") return { kind: "file", path: place.local, size: place.info!.size };
    return await walkLocal(place.local, {
      followLinks: true,
      forGrid,
      omit: ({ path, reason, cause }) =>
        this.#skip(path, reason, cause === "symlink" || cause === "special"),
    }).catch((cause) => {
      throw new TahoeError("io", `cannot list ${place.shown}: ${messageOf(cause)}`, { cause });
    });
  }

  /** Whatever goes wrong with the file itself is a `FileFault`. */
  async open(
    { path, cap, size, mutable }: SourceFile,
    { capOnly, signal }: { capOnly: boolean; signal?: AbortSignal },
  ): Promise<Content & Disposable> {
    if (cap === undefined) {
      const file = await openFile(path).catch(blameFile);
      return { ...file, pieces: blamingFile(file.pieces) };
    }
    if (capOnly) return { pieces: [utf8(cap)], [Symbol.dispose]() {} };
    const length = mutable ? undefined : size;
    const pieces = download(this.#gateway, routeOf({ cap, path: [] }), { size: length, signal });
    // Sent chunked, so that an upload ends only after the download has passed its last check.
    return { pieces: blamingFile(pieces), [Symbol.dispose]() {} };
  }

  async #unfold([, listed]: NodeJson, path: string, above: unknown[]): Promise<Folder<SourceFile>> {
    const ancestors = [...above, listed.ro_uri];
    const children = new Map<string, Source>();
    await allFinished(
      Object.entries(listed.children ?? {}).map(async ([name, child]) => {
        const below = path ? `${path}/${name}` : name;
        const cap = child[1].ro_uri;
        if (child[0] !== "dirnode" || !cap) {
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

  async #listing(cap: string): Promise<NodeJson> {
    const earlier = this.#listings.get(cap);
    if (!earlier) {
      const fetch = (): Promise<NodeJson> => this.#gateway.node(routeOf({ cap, path: [] }));
      this.#listings.set(cap, this.#slots.use(fetch).catch(blameFile));
      return await this.#listings.get(cap)!;
    }
    const listing = await earlier;
    this.#repeated += Object.keys(listing[1].children ?? {}).length;
    if (this.#repeated <= MAX_REPEATED_ENTRIES) return listing;
    throw this.#overflow ??= new TahoeError(
      "too-large",
      `directories that are linked more than once repeat over ${MAX_REPEATED_ENTRIES} entries`,
      { hint: "copy the subdirectories that you want, one at a time" },
    );
  }
}

function fileOf(
  [type, { ro_uri: cap, size, mutable }]: NodeJson,
  path: string,
): SourceFile | undefined {
  if (type !== "filenode" || !cap) return undefined;
  const isSized = typeof size === "number";
  return { kind: "file", path, cap, size: isSized ? size : 0, mutable: mutable || !isSized };
}

function unreadable(): TahoeError {
  return new TahoeError("unsupported", "its cap is not of a kind that the gateway can read");
}
