// Goes through all that is mutable in a tree, and swaps the links of its directories.

import { TahoeError } from "../../../base/errors.ts";
import { forEachAtOnce } from "../../../base/limiter.ts";
import { isMutable, type MutableCap } from "../../../core/caps.ts";
import type { Swap } from "../../tree/edits.ts";
import type { Place } from "../../tree/place.ts";
import { Immutables } from "./immutable.ts";
import { convert, isOutdated, verifyMutable } from "./mutable.ts";
import { type Path, UNKNOWN_CAP } from "./report.ts";
import { requireReadable, type Run } from "./run.ts";

const MUTABLES_AT_ONCE = 4;
/** A link that is moved during a pass may be missed by it, so the last pass has to find no work. */
const MAX_PASSES = 5;
/** Each batch of swaps writes the whole directory, so a larger directory has larger batches. */
const MIN_BATCH_SIZE = 1000;
const MAX_FULL_BATCHES = 10;
/** A slow run should have something to show meanwhile. */
const MAX_BATCH_MILLISECONDS = 600_000;

interface Reached {
  readonly cap: MutableCap;
  readonly path: Path;
  /** The run is about this link of the directory, and no other. */
  readonly only?: string;
}

export class Traversal {
  readonly #run: Run;
  readonly #immutables: Immutables;
  /** By storage index, as are the next two: whether it has the present encoding now. */
  readonly #converted = new Map<string, boolean>();
  /** A later link may bring the write cap, so these are reported only at the end. */
  readonly #readOnly = new Map<string, Reached>();
  /** Directories that could not be read or written, and are not tried again. */
  readonly #givenUp = new Set<string>();
  /** Links to unknown caps that have been reported, by directory and name. */
  readonly #unknown = new Set<string>();
  #hasWorked = false;

  constructor(run: Run) {
    this.#run = run;
    this.#immutables = new Immutables(run);
  }

  /** At `place` is a write cap, or else a link in a writable directory. */
  async from(place: Place): Promise<void> {
    const { report, isDryRun } = this.#run;
    const target = place.requireTarget();
    const root = target.format !== "unknown" && isMutable(target)
      ? { cap: target, path: [] }
      : { cap: place.directoryToChange, path: [], only: place.name };
    let passes = 0;
    while (await this.#pass(root) && !isDryRun) {
      if (++passes < MAX_PASSES) continue;
      const error = new TahoeError("conflict", "links of another encoding keep appearing in it");
      report.fail([], "finished", error);
      break;
    }
    for (const [index, reached] of this.#readOnly) {
      if (this.#converted.has(index) || this.#givenUp.has(index)) continue;
      await this.#attempt(reached.path, "read", () => this.#reportReadOnly(reached));
    }
  }

  /** Resolves to whether it found work. */
  async #pass(root: Reached): Promise<boolean> {
    this.#hasWorked = false;
    const seen = new Set(root.only === undefined ? [indexOf(root)] : []);
    for (let level = [root]; level.length > 0;) {
      const next: Reached[] = [];
      await forEachAtOnce(level, MUTABLES_AT_ONCE, async (reached) => {
        for (const child of await this.#visit(reached)) {
          const index = indexOf(child);
          if (!child.cap.writeKey) this.#readOnly.set(index, this.#readOnly.get(index) ?? child);
          else if (seen.size < seen.add(index).size) next.push(child);
        }
      });
      level = next;
    }
    return this.#hasWorked;
  }

  /** Resolves to its mutable children. */
  async #visit(reached: Reached): Promise<Reached[]> {
    const [{ tree, report, signal }, { cap, path, only }] = [this.#run, reached];
    const index = indexOf(reached);
    signal.throwIfAborted();
    if (this.#givenUp.has(index)) return [];
    if (!cap.isDirectory) return (await this.#convert(reached), []);
    const directory = await this.#attempt(path, "read", () => {
      return tree.list({ root: cap, path: [] }, { signal });
    });
    if (!directory) return (this.#givenUp.add(index), []);
    // First, so that the swaps are written under the present encoding.
    if (only === undefined) await this.#convert(reached);

    const links = [...directory.children].filter(([name]) => name === (only ?? name));
    const pathOf = (name: string): Path => only === undefined ? [...path, name] : path;
    const children: Reached[] = [];
    for (const [name, { target }] of links) {
      if (target.format !== "unknown") {
        if (isMutable(target)) children.push({ cap: target, path: pathOf(name) });
      } else if (this.#unknown.size < this.#unknown.add(`${index}/${name}`).size) {
        report.keep(pathOf(name), UNKNOWN_CAP);
      }
    }
    const isDone = await this.#attempt(path, "written", async () => {
      const batches = this.#batchesFor(cap, directory.children.size);
      await this.#immutables.replace(links, pathOf, batches.add);
      const wasWritten = await batches.finish();
      if (wasWritten && this.#converted.get(index)) await verifyMutable(this.#run, cap);
      return true;
    });
    if (!isDone) this.#givenUp.add(index);
    return children;
  }

  async #convert(reached: Reached): Promise<void> {
    const [{ cap, path }, index] = [reached, indexOf(reached)];
    if (this.#converted.has(index)) return;
    const wasOutdated = await this.#attempt(path, "stored again", () => {
      return convert(this.#run, this.#run.tree.admit(cap), path);
    });
    this.#converted.set(index, wasOutdated !== undefined);
    if (wasOutdated) this.#hasWorked = true;
  }

  /** `finish` resolves to whether the directory has been written. */
  #batchesFor(
    cap: MutableCap,
    linkCount: number,
  ): { add(swap: Swap): Promise<void>; finish(): Promise<boolean> } {
    const { context: { clock }, tree, report, isDryRun, signal } = this.#run;
    const size = Math.max(MIN_BATCH_SIZE, linkCount / MAX_FULL_BATCHES);
    const waiting: Swap[] = [];
    let [flushedAt, wasWritten] = [clock.monotonic(), false];
    const flush = async (): Promise<void> => {
      const swaps = waiting.splice(0);
      if (swaps.length === 0) return;
      [flushedAt, wasWritten, this.#hasWorked] = [clock.monotonic(), !isDryRun, true];
      const count = isDryRun
        ? swaps.length
        : await tree.swap({ root: cap, path: [] }, swaps, { signal });
      report.totals.links += count;
    };
    return {
      async add(swap) {
        const isLate = clock.monotonic() - flushedAt > MAX_BATCH_MILLISECONDS;
        if (waiting.push(swap) >= size || isLate) await flush();
      },
      finish: () => flush().then(() => wasWritten),
    };
  }

  async #reportReadOnly({ cap, path }: Reached): Promise<void> {
    const { tree, report } = this.#run;
    const reason = "it is reached only by its read cap";
    if (tree.admit(cap).isDirectory) return report.keep(path, `${reason}, as is all that is in it`);
    if (isOutdated(this.#run, await requireReadable(this.#run, cap))) report.keep(path, reason);
    else report.totals.skipped++;
  }

  /** Undefined if it fails, which is reported. */
  async #attempt<Result>(
    path: Path,
    action: string,
    task: () => Promise<Result>,
  ): Promise<Result | undefined> {
    try {
      return await task();
    } catch (error) {
      this.#run.signal.throwIfAborted();
      this.#run.report.fail(path, action, error);
    }
  }
}

function indexOf({ cap }: Reached): string {
  return cap.storageIndex.toHex();
}
