// Encodes and hashes large segments on the other cores. An idle gateway has no such thread.

import type { Clock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type EncodedSegment, encodeSegment, type Segment } from "../../core/chk/segment.ts";

/** The build puts the code itself in the place of this call. */
const THREAD_URL = import.meta.resolve("./encoder_thread.ts");
/** Each takes about 20 MiB. With three, sending the shares is what limits a gateway. */
const MAX_THREADS = 3;
/** A smaller segment is encoded in less time than it takes to hand it over. */
const MIN_SEGMENT_SIZE = 128 * 1024;
/** Starting a thread costs as much as encoding this much, so one is started only after that. */
const START_SIZE = 8 * 2 ** 20;
const IDLE_MILLISECONDS = 30_000;
/** So that a thread finds its next segment waiting. */
const SEGMENTS_PER_THREAD = 2;

interface Thread {
  readonly worker: Worker;
  isReady: boolean;
  /** It answers in order. */
  readonly jobs: PromiseWithResolvers<EncodedSegment>[];
}

export class EncoderThreads implements Disposable {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #threads = new Set<Thread>();
  #limit: number;
  /** Since the last rest. */
  #encodedBytes = 0;
  #cancelRest?: () => void;

  /** One of the `cores` is left to the calling thread. */
  constructor(cores: number, clock: Clock, log: Log) {
    this.#limit = Math.min(cores - 1, MAX_THREADS);
    this.#clock = clock;
    this.#log = log;
  }

  /** How many segments it can usefully be given at once. */
  get depth(): number {
    return 1 + this.#threads.values().filter((one) => one.isReady).toArray().length *
        SEGMENTS_PER_THREAD;
  }

  /** Uses up both of the segment's buffers, which nothing else may share. The result has them. */
  async encode(segment: Segment): Promise<EncodedSegment> {
    const { ciphertext, parity } = segment;
    const thread = ciphertext.length >= MIN_SEGMENT_SIZE && this.#threadFor(ciphertext.length);
    if (!thread) return encodeSegment(segment);
    const job = Promise.withResolvers<EncodedSegment>();
    thread.worker.postMessage(segment, [ciphertext.buffer, parity.buffer] as ArrayBuffer[]);
    thread.jobs.push(job);
    return await job.promise;
  }

  [Symbol.dispose](): void {
    this.#limit = 0;
    this.#cancelRest?.();
    for (const thread of this.#threads) this.#stop(thread, "the gateway is stopping");
  }

  /** Undefined while none has started: the caller does not wait for that. */
  #threadFor(size: number): Thread | undefined {
    if (this.#limit < 1) return undefined;
    this.#restLater();
    this.#encodedBytes += size;
    const wanted = Math.min(this.#limit, Math.floor(this.#encodedBytes / START_SIZE));
    if (this.#threads.size < wanted) this.#start();
    return [...this.#threads].filter(({ isReady }) => isReady)
      .sort((a, b) => a.jobs.length - b.jobs.length)[0];
  }

  #start(): void {
    const worker = new Worker(THREAD_URL, { type: "module" });
    const thread: Thread = { worker, isReady: false, jobs: [] };
    this.#threads.add(thread);
    worker.onmessage = ({ data }: MessageEvent<EncodedSegment>) => {
      if (thread.isReady) thread.jobs.shift()?.resolve(data);
      thread.isReady = true;
    };
    worker.onerror = (event) => {
      event.preventDefault();
      this.#limit = 0;
      this.#log("warning", `encoding on one core from now on: ${event.message.slice(0, 200)}`);
      this.#stop(thread, "its thread failed");
    };
  }

  #restLater(): void {
    this.#cancelRest?.();
    this.#cancelRest = this.#clock.after(IDLE_MILLISECONDS, () => {
      if (this.#threads.values().some(({ jobs }) => jobs.length > 0)) return this.#restLater();
      this.#encodedBytes = 0;
      for (const thread of this.#threads) this.#stop(thread, "it was idle");
    });
  }

  #stop(thread: Thread, reason: string): void {
    this.#threads.delete(thread);
    thread.worker.terminate();
    for (const job of thread.jobs) {
      job.reject(new TahoeError("io", `cannot encode the file: ${reason}`));
    }
  }
}
