// One immutable share on its way in.

import { equalBytes, totalLength } from "../../../base/bytes.ts";
import type { Clock } from "../../../base/clock.ts";
import {
  IMMUTABLE_DATA_OFFSET,
  immutableLeasePosition,
} from "../../../core/containers/immutable.ts";
import { NEWEST_CONTAINER_VERSION } from "../../../core/containers/lease.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { ShareWriter, Span } from "../storage.ts";
import { diskFailure, type DiskFile } from "./disk.ts";
import type { Grant } from "./leases.ts";
import {
  checkAtMost,
  checkByteCount,
  MAX_WRITTEN_RANGES,
  UPLOAD_IDLE_MILLISECONDS,
} from "../limits.ts";
import type { StoreObserver } from "./observer.ts";
import { vacate } from "./damage/quarantine.ts";
import { Ranges } from "../ranges.ts";
import type { Replacements } from "./damage/replacements.ts";
import { sealImmutable } from "./share_file.ts";
import type { Space } from "./space.ts";
import type { ShareTree, TempFile } from "./tree.ts";
import { Turns, type TurnsByKey } from "../../../base/turns.ts";

const COMPARE_CHUNK_SIZE = 64 * 1024;

/**
 * A write that is refused leaves the upload open, and so does `close` with bytes missing, which is
 * a `conflict`. A failure of the disk ends it, and so does the refusal of a replacement.
 * Writing to one that has ended is `not-found`.
 */
export interface DiskShareWriter extends ShareWriter {
  readonly size: number;
  /** The ranges that have not been written yet, in order. */
  missing(): Span[];
  /** Resolves once the upload is closed, aborted or timed out. It never rejects. */
  readonly ended: Promise<void>;
}

export interface UploadPlan {
  readonly tree: ShareTree;
  readonly buckets: TurnsByKey;
  readonly clock: Clock;
  /** `containerSize(size)` bytes of it have been claimed, and the upload releases them. */
  readonly space: Space;
  readonly observer: StoreObserver;
  readonly bucket: string;
  readonly shareNumber: number;
  readonly size: number;
  readonly grant: Grant;
  /** Set if a share has the place. */
  readonly replacements?: Replacements;
  readonly onEnd: () => void;
}

export function containerSize(size: number): number {
  return immutableLeasePosition(size, 1);
}

export class Upload implements DiskShareWriter {
  readonly size: number;
  readonly #plan: UploadPlan;
  readonly #name: string;
  readonly #written = new Ranges();
  readonly #turns = new Turns();
  readonly #end = Promise.withResolvers<void>();
  #state: "open" | "stored" | "dropped" = "open";
  /** Made by the first write, so that an allocation that is never used touches no disk. */
  #temp?: TempFile;
  #closing?: Promise<void>;
  #claimed: number;
  #wroteAt: number;
  #cancelTimeout = () => {};

  constructor(plan: UploadPlan) {
    this.size = plan.size;
    this.#plan = plan;
    this.#name = `share ${plan.shareNumber} of ${plan.bucket}`;
    this.#claimed = containerSize(plan.size);
    plan.observer.allocated(plan.size);
    this.#wroteAt = plan.clock.monotonic();
    this.#abortIfIdle();
  }

  get ended(): Promise<void> {
    return this.#end.promise;
  }

  missing(): Span[] {
    return this.#written.gaps(this.size);
  }

  write(offset: number, parts: readonly Uint8Array[], signal?: AbortSignal): Promise<void> {
    const task = this.#turns.take(async () => {
      signal?.throwIfAborted();
      this.#checkOpen();
      checkByteCount("the offset", offset);
      const end = offset + totalLength(parts);
      checkAtMost(`the end of a write to ${this.#name}`, end, this.size);
      const rangeCount = this.#written.countWith(offset, end);
      checkAtMost("the number of separate ranges written", rangeCount, MAX_WRITTEN_RANGES);
      this.#wroteAt = this.#plan.clock.monotonic();

      const repeated = this.#written.within(offset, end).reduce((sum, { size }) => sum + size, 0);
      const isConsistent = await this.#withTempFile(async ({ file }) => {
        if (repeated > 0 && !await this.#agreesWith(file, offset, parts)) return false;
        await file.write(IMMUTABLE_DATA_OFFSET + offset, parts);
        return true;
      });
      if (!isConsistent) {
        throw new TahoeError("conflict", `other bytes were already written there in ${this.#name}`);
      }
      this.#written.add(offset, end);
      this.#release(end - offset - repeated);
    });
    return this.#plan.observer.watch("write", task);
  }

  close(signal?: AbortSignal): Promise<void> {
    if (this.#closing) return this.#closing;
    const task = this.#turns.take(async () => {
      try {
        signal?.throwIfAborted();
        this.#checkOpen();
        const [gap] = this.missing();
        if (gap) {
          const lack = `${gap.size} bytes from ${gap.offset} were never written`;
          throw new TahoeError("conflict", `cannot close ${this.#name}: ${lack}`);
        }
      } catch (error) {
        this.#closing = undefined;
        throw error;
      }
      await this.#withTempFile((temp) => this.#store(temp));
      this.#plan.observer.added(containerSize(this.size));
      this.#finish("stored");
    });
    return this.#closing = this.#plan.observer.watch("close", task);
  }

  abort(): Promise<void> {
    const task = this.#turns.take(() => this.#drop());
    return this.#state === "open" ? this.#plan.observer.watch("abort", task) : task;
  }

  async #store(temp: TempFile): Promise<void> {
    const { tree, buckets, bucket, shareNumber, grant, clock, replacements } = this.#plan;
    const version = NEWEST_CONTAINER_VERSION;
    const header = await sealImmutable(temp.file, version, this.size, [grant(version)]);
    if (await replacements?.settle({ bucket, shareNumber, temp, header, grant })) return;
    temp.file[Symbol.dispose]();

    await buckets.take(bucket, async () => {
      if (!await vacate(tree, this.#plan, clock.now())) {
        throw new TahoeError(
          "conflict",
          `a file took the place of ${this.#name} during its upload`,
        );
      }
      try {
        await tree.install(bucket, new Map([[shareNumber, temp]]));
      } catch (error) {
        // Left there, it would be reported as held though it may not be on disk.
        await tree.remove(bucket, [shareNumber]).catch(() => {});
        throw error;
      }
    });
  }

  async #agreesWith(
    file: DiskFile,
    offset: number,
    parts: readonly Uint8Array[],
  ): Promise<boolean> {
    const scratch = new Uint8Array(COMPARE_CHUNK_SIZE);
    for (const part of parts) {
      for (const span of this.#written.within(offset, offset + part.length)) {
        const end = span.offset + span.size;
        for (let at = span.offset; at < end; at += scratch.length) {
          const sent = part.subarray(at - offset, Math.min(at + scratch.length, end) - offset);
          const kept = await file.read(
            IMMUTABLE_DATA_OFFSET + at,
            scratch.subarray(0, sent.length),
          );
          if (!equalBytes(sent, kept)) return false;
        }
      }
      offset += part.length;
    }
    return true;
  }

  // After a failed write or sync nothing is known of the temporary file's content, so it is not tried again.
  async #withTempFile<Result>(task: (temp: TempFile) => Promise<Result>): Promise<Result> {
    const { tree, bucket, shareNumber } = this.#plan;
    try {
      return await task(this.#temp ??= await tree.createTempFile(`${bucket}.${shareNumber}`));
    } catch (error) {
      await this.#drop();
      throw diskFailure(`store ${this.#name}`, error);
    }
  }

  #checkOpen(): void {
    if (this.#state === "open") return;
    const fate = this.#state === "stored" ? "is complete" : "was given up";
    throw new TahoeError("not-found", `the upload of ${this.#name} ${fate}`);
  }

  #abortIfIdle(): void {
    const { clock } = this.#plan;
    const left = this.#wroteAt + UPLOAD_IDLE_MILLISECONDS - clock.monotonic();
    if (left <= 0) this.abort();
    else this.#cancelTimeout = clock.after(Math.ceil(left), () => this.#abortIfIdle());
  }

  #release(bytes: number): void {
    this.#claimed -= bytes;
    this.#plan.space.release(bytes);
  }

  async #drop(): Promise<void> {
    if (this.#state !== "open") return;
    if (this.#temp) await this.#plan.tree.discard(this.#temp);
    this.#finish("dropped");
  }

  #finish(state: "stored" | "dropped"): void {
    this.#state = state;
    this.#cancelTimeout();
    this.#release(this.#claimed);
    this.#plan.space.finish(containerSize(this.size));
    this.#plan.observer.allocated(-this.size);
    this.#plan.onEnd();
    this.#end.resolve();
  }
}
