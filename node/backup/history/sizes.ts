// Counts what snapshots hold. A directory is read once, however many of them have it.

import { TahoeError } from "../../../base/errors.ts";
import { shareSizeOf } from "../../../core/chk/encoder.ts";
import { shapeOf } from "../../../core/chk/shape.ts";
import { targetOf } from "../../../core/directory/target.ts";
import type { Tree } from "../../tree/tree.ts";
import type { SnapshotLink } from "../archives.ts";
import { savedChildrenOf } from "../format.ts";
import { DirectoryReader, type ReadOptions, type Unreadable } from "./reader.ts";

/** A cap does not tell its segment size. With another, the shares' hash trees differ a little. */
const USUAL_SEGMENT_SIZE = 2 ** 20;

/** Of a tree as it would be restored. */
export interface Totals {
  /** Whatever is not a directory. */
  files: number;
  bytes: number;
  /** If not, a directory could not be read, and there is more. */
  isWhole: boolean;
}

/** Of files and directories that have shares, each counted once. */
export interface Stored {
  files: number;
  directories: number;
  bytes: number;
  /** Of one full set of shares. */
  shareBytes: number;
}

/** A file that has shares, and where it was first met. */
export interface StoredFile {
  readonly cap: string;
  readonly snapshot: string;
  readonly parent: readonly string[];
  readonly name: string;
}

export class Sizes {
  readonly unreadable: Unreadable[] = [];
  readonly #reader: DirectoryReader;
  readonly #directories = new Map<string, Promise<Totals>>();
  readonly #files = new Map<string, StoredFile>();

  constructor(tree: Tree, options: ReadOptions = {}) {
    this.#reader = new DirectoryReader(tree, options);
  }

  get files(): StoredFile[] {
    return [...this.#files.values()];
  }

  /** One call at a time. `added` is what none of those before has held. */
  async add(
    snapshots: readonly Pick<SnapshotLink, "name" | "cap">[],
  ): Promise<{ totals: Totals[]; added: Stored }> {
    const added = { files: 0, directories: 0, bytes: 0, shareBytes: 0 };
    const totals = snapshots.map(({ name, cap }) => this.#totalsOf(cap, name, [], added));
    return { totals: await Promise.all(totals), added };
  }

  #totalsOf(cap: string, snapshot: string, path: string[], added: Stored): Promise<Totals> {
    if (!this.#directories.has(cap)) {
      this.#directories.set(cap, this.#count(cap, snapshot, path, added));
    }
    return this.#directories.get(cap)!;
  }

  async #count(cap: string, snapshot: string, path: string[], added: Stored): Promise<Totals> {
    const totals = { files: 0, bytes: 0, isWhole: true };
    this.#reader.expect(1);
    const below = await this.#reader.read(cap, (directory) => {
      const below: Promise<Totals>[] = [];
      for (const { name, entry: { kind, readCap, size } } of savedChildrenOf(directory).values()) {
        if (kind === "directory" && readCap) {
          below.push(this.#totalsOf(readCap, snapshot, [...path, name], added));
          continue;
        }
        totals.files++;
        totals.bytes += size ?? 0;
        if (!readCap || this.#files.has(readCap) || !store(added, readCap)) continue;
        this.#files.set(readCap, { cap: readCap, snapshot, parent: path, name });
      }
      return below;
    }, path.length);
    if (below instanceof TahoeError) {
      this.unreadable.push({ snapshot, path, error: below });
      return { ...totals, isWhole: false };
    }
    store(added, cap);
    for (const { files, bytes, isWhole } of await Promise.all(below)) {
      totals.files += files;
      totals.bytes += bytes;
      totals.isWhole &&= isWhole;
    }
    return totals;
  }
}

/** False if the cap has no shares. */
function store(stored: Stored, readCap: string): boolean {
  const cap = targetOf({ readCap });
  if (cap.format !== "CHK") return false;
  stored[cap.isDirectory ? "directories" : "files"]++;
  stored.bytes += cap.size;
  const shape = shapeOf(cap.size, { ...cap, maxSegmentSize: USUAL_SEGMENT_SIZE });
  stored.shareBytes += cap.total * shareSizeOf(shape);
  return true;
}
