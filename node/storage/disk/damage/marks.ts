// The immutable shares that the server has found damaged. Each has an empty file in `damaged/`.
// A mark only says where to look: it is believed after a look at the file that has the name now, so
// no crash, expiry or other program can leave it on a sound share.

import { dirname } from "node:path";
import { isKind, messageOf, systemCodeOf, TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { dataOf, type ShareChecker } from "./checker.ts";
import { type DatedFile, datedFiles, datedPath } from "./dated_files.ts";
import type { ShareTree } from "../tree.ts";

/** Anyone can upload damaged shares, and marks are held in memory. */
export const MAX_MARKS = 100_000;
/** The hash trees of a larger share take too long to check at every listing. */
const ALWAYS_CHECKED_SIZE = 2 ** 30;

interface Mark extends DatedFile {
  isConfirmed?: boolean;
}

/** Whoever names a bucket has its turn. */
export class Marks {
  readonly #tree: ShareTree;
  readonly #log: Log;
  readonly #checker?: ShareChecker;
  /** By bucket, then by share number. */
  readonly #marks = new Map<string, Map<number, Mark>>();
  #count = 0;

  constructor(tree: ShareTree, log: Log, checker?: ShareChecker) {
    this.#tree = tree;
    this.#log = log;
    this.#checker = checker;
  }

  async load(): Promise<void> {
    const files = await datedFiles(this.#tree, "damaged").catch((error) => {
      this.#log("warning", `cannot list the marks of damaged shares: ${messageOf(error)}`);
      return [];
    });
    for (const mark of files) {
      const isRepeated = this.#marks.get(mark.bucket)?.has(mark.shareNumber);
      if (!isRepeated && await this.#hasFile(mark)) this.#remember(mark);
      else await this.#erase(mark);
    }
  }

  /** The newest first. It reads no share, so one that another program has mended may be among them. */
  async all(): Promise<DatedFile[]> {
    const found = [];
    for (const mark of [...this.#marks.values()].flatMap((marks) => [...marks.values()])) {
      if (await this.#hasFile(mark)) found.push(mark);
    }
    return found.sort((a, b) => b.time - a.time);
  }

  /** The marked shares of a bucket that are still damaged. The others lose their marks. */
  async confirm(bucket: string): Promise<number[]> {
    for (const mark of this.#marks.get(bucket)?.values() ?? []) {
      // A share that cannot be read has not been shown to be sound.
      const holds = await this.#holds(mark).catch((error) => !isKind(error, "corrupt"));
      if (!holds) await this.remove(bucket, mark.shareNumber);
    }
    return [...this.#marks.get(bucket)?.keys() ?? []];
  }

  /** If the disk does not take the mark, it lasts until the server stops. */
  async add(bucket: string, shareNumber: number, at: number, time: number): Promise<void> {
    const earlier = this.#marks.get(bucket)?.get(shareNumber);
    if (!earlier && this.#count >= MAX_MARKS) {
      throw new TahoeError("too-large", `it is corrupt, and ${MAX_MARKS} are marked already`);
    }
    const name = { time: earlier?.time ?? time, bucket, shareNumber, suffix: String(at) };
    const path = datedPath(this.#tree, "damaged", name);
    const { disk } = this.#tree;
    try {
      await disk.makeDirectory(dirname(path));
      if (!await disk.stat(path)) (await disk.open(path, "create"))[Symbol.dispose]();
      await disk.syncDirectory(dirname(path));
      await disk.syncDirectory(dirname(dirname(path)));
    } catch (error) {
      this.#log("warning", `cannot write ${path}: ${messageOf(error)}`);
    }
    if (earlier && earlier.path !== path) await this.#erase(earlier);
    this.#remember({ ...name, path });
  }

  async remove(bucket: string, shareNumber: number): Promise<void> {
    const marks = this.#marks.get(bucket);
    const mark = marks?.get(shareNumber);
    if (!marks || !mark) return;
    marks.delete(shareNumber);
    this.#count--;
    if (marks.size === 0) this.#marks.delete(bucket);
    await this.#erase(mark);
  }

  async #holds(mark: Mark): Promise<boolean> {
    using share = await this.#tree.open(mark.bucket, mark.shareNumber);
    if (share?.header.kind !== "immutable") return false;
    if (mark.isConfirmed && share.header.length > ALWAYS_CHECKED_SIZE) return true;
    const finding = await this.#checker?.check(dataOf(share), mark.shareNumber, +mark.suffix);
    return mark.isConfirmed = !finding || finding.verdict === "bad";
  }

  #hasFile({ bucket, shareNumber }: Mark): Promise<boolean> {
    return this.#tree.disk.stat(this.#tree.pathOf(bucket, shareNumber)).then(Boolean, () => true);
  }

  #remember(mark: Mark): void {
    const marks = this.#marks.get(mark.bucket) ?? new Map<number, Mark>();
    if (!marks.has(mark.shareNumber)) this.#count++;
    this.#marks.set(mark.bucket, marks.set(mark.shareNumber, mark));
  }

  // Not synced: a mark that comes back is dropped again.
  async #erase({ path }: Mark): Promise<void> {
    await this.#tree.disk.remove(path).catch((error) => {
      if (systemCodeOf(error) === "ENOENT") return;
      this.#log("warning", `cannot remove ${path}: ${messageOf(error)}`);
    });
  }
}
