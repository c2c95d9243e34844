// Stores immutable files again, and rebuilds immutable directories from the bottom up. Each is done
// once however many links lead to it, so links that were equal stay equal.

import { isKind, TahoeError } from "../../../base/errors.ts";
import { forEachAtOnce, Limiter } from "../../../base/limiter.ts";
import { type ChkCap, formatCap, type LiteralCap, parseCap } from "../../../core/caps.ts";
import type { Target } from "../../../core/directory/target.ts";
import { readDirectory } from "../../files/directory/directory.ts";
import { type Content, uploadImmutable } from "../../files/immutable/upload.ts";
import { openFile } from "../../files/read.ts";
import type { Swap } from "../../tree/edits.ts";
import { checkFile, CHECKS_AT_ONCE } from "../check.ts";
import { type Path, RunFailure, UNKNOWN_CAP } from "./report.ts";
import { requireReadable, type Run, verify } from "./run.ts";

const FILES_AT_ONCE = 16;
/** An upload is spooled whole. No other begins while those under way come to this much. */
const BYTES_AT_ONCE = 64 * 2 ** 20;
/** After so many, the fault is the grid's, and the rest of the tree would be read in vain. */
const MAX_REFUSALS_IN_A_ROW = 50;
const RENEWAL_MILLISECONDS = 86_400_000;

type ImmutableCap = ChkCap | LiteralCap;

type Children = Iterable<readonly [name: string, { readonly target: Target }]>;

export class Immutables {
  readonly #run: Run;
  /** By cap: what takes its place, if anything. In a dry run, the cap stands in for that. */
  readonly #successors = new Map<string, Promise<ImmutableCap | undefined>>();
  readonly #made: ChkCap[] = [];
  readonly #transfers = new Limiter(BYTES_AT_ONCE);
  #renewedAt: number;
  #renewal = Promise.resolve();
  #refusals = 0;

  constructor(run: Run) {
    this.#run = run;
    this.#renewedAt = run.context.clock.now();
  }

  /** Calls `take` for each immutable child that has a verified successor. */
  async replace(
    children: Children,
    pathOf: (name: string) => Path,
    take: (swap: Swap) => unknown,
  ): Promise<void> {
    const links = [...children].flatMap(([name, { target }]) =>
      target.format === "CHK" || target.format === "LIT" ? [{ name, from: target }] : []
    );
    const replaceOne = async ({ name, from }: Omit<Swap, "to">): Promise<void> => {
      this.#run.signal.throwIfAborted();
      const to = await this.#successorOf(from, pathOf(name));
      await this.#renewIfDue();
      if (to) await take({ name, from, to });
    };
    await forEachAtOnce(links.filter(({ from }) => !from.isDirectory), FILES_AT_ONCE, replaceOne);
    // One by one, or the listings held would multiply with each level.
    for (const link of links) if (link.from.isDirectory) await replaceOne(link);
  }

  #successorOf(cap: ImmutableCap, path: Path): Promise<ImmutableCap | undefined> {
    const key = formatCap(cap);
    if (!this.#successors.has(key)) {
      const successor = cap.isDirectory ? this.#rebuild(cap, path) : this.#copy(cap);
      this.#successors.set(key, successor.catch((error) => this.#fail(path, error)));
    }
    return this.#successors.get(key)!;
  }

  #fail(path: Path, error: unknown): undefined {
    const { report, signal } = this.#run;
    signal.throwIfAborted();
    report.fail(path, isKind(error, "unrecoverable") ? "read" : "stored again", error);
    if (!isKind(error, "unhappy") || ++this.#refusals < MAX_REFUSALS_IN_A_ROW) return;
    const message = `${MAX_REFUSALS_IN_A_ROW} files in a row could not be stored: ${error.message}`;
    throw new RunFailure("unhappy", message);
  }

  async #copy(cap: ImmutableCap): Promise<ImmutableCap | undefined> {
    const { context, tree, report, isDryRun, signal } = this.#run;
    if (cap.format === "LIT" || this.#isPresent(cap)) return void report.totals.skipped++;
    tree.admit(cap);
    if (isDryRun) await requireReadable(this.#run, cap);
    return await this.#store(cap, formatCap(cap), async function* () {
      const { size, read } = await openFile(context, cap, signal);
      yield* read({ offset: 0, size }, signal);
    });
  }

  /** A child that cannot be stored again keeps its old cap in the new directory. */
  async #rebuild(cap: ImmutableCap, path: Path): Promise<ImmutableCap | undefined> {
    const { context, tree, report, signal } = this.#run;
    const listing = await readDirectory(context, tree.admit(cap), signal);
    const pathOf = (name: string): Path => [...path, name];
    for (const [name, { target }] of listing) {
      if (target.format === "unknown") report.keep(pathOf(name), UNKNOWN_CAP);
    }
    await this.replace(listing, pathOf, ({ name, to }) => listing.retarget(name, to));
    if (!listing.isChanged && this.#isPresent(cap)) return void report.totals.skipped++;
    const content = listing.pack();
    return await this.#store(cap, content, () => [content]);
  }

  async #store(
    old: ImmutableCap,
    source: string | Uint8Array,
    content: () => Content,
  ): Promise<ImmutableCap> {
    const { context, report, isDryRun } = this.#run;
    const size = typeof source === "string" ? (old as ChkCap).size : source.length;
    const cap = isDryRun ? old : await this.#resume(source) ??
      await this.#upload(source, size, content());
    report.stored(old.isDirectory, { ...context.client, size });
    if (isDryRun) return old;
    this.#refusals = 0;
    if (cap.format === "CHK") this.#made.push(cap);
    const successor = { ...cap, isDirectory: old.isDirectory };
    const key = formatCap(successor);
    if (!this.#successors.has(key)) this.#successors.set(key, Promise.resolve(undefined));
    return successor;
  }

  /** What an earlier run stored is verified again: whatever stopped that run may have damaged it. */
  async #resume(source: string | Uint8Array): Promise<ChkCap | undefined> {
    const { journal, report } = this.#run;
    const earlier = journal.get(source);
    if (!earlier) return undefined;
    const cap = parseCap(earlier) as ChkCap;
    try {
      await verify(this.#run, cap);
    } catch (error) {
      // The old file may give what a repair could not.
      if (error instanceof TahoeError) return undefined;
      throw error;
    }
    report.totals.resumed++;
    return cap;
  }

  async #upload(
    source: string | Uint8Array,
    size: number,
    content: Content,
  ): Promise<ImmutableCap> {
    const { context, journal, report, signal } = this.#run;
    const release = await this.#transfers.acquire({ size, signal });
    let done = 0;
    // Reading, sending and verifying count for a third each.
    const advance = (bytes: number): void => {
      done += Math.floor(bytes / 3);
      report.bytesUnderWay += Math.floor(bytes / 3);
    };
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const chunk of content) {
        advance(chunk.length);
        yield chunk;
      }
    }
    try {
      const cap = await uploadImmutable(context, counted(), signal);
      advance(size);
      if (cap.format === "LIT") return cap;
      await verify(this.#run, cap);
      await journal.add(source, formatCap(cap));
      return cap;
    } finally {
      report.bytesUnderWay -= done;
      release();
    }
  }

  /** Upkeep cannot reach the files of a snapshot that is not linked yet, and one may take weeks. */
  #renewIfDue(): Promise<void> {
    const { context, signal } = this.#run;
    if (context.clock.now() - this.#renewedAt < RENEWAL_MILLISECONDS) return this.#renewal;
    this.#renewedAt = context.clock.now();
    return this.#renewal = forEachAtOnce([...this.#made], CHECKS_AT_ONCE, async (cap) => {
      const { verdict, flaw } = await checkFile(context, cap, { addLease: true, signal });
      signal.throwIfAborted();
      if (verdict !== "lost") return;
      throw new RunFailure("unrecoverable", `a file that it had stored is lost: ${flaw}`);
    });
  }

  #isPresent(cap: ImmutableCap): boolean {
    const { needed, total } = this.#run.context.client;
    return cap.format === "LIT" || (cap.needed === needed && cap.total === total);
  }
}
