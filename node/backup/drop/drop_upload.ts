// Drop-upload: what is put in a local folder is stored in a directory on the grid.

import { BackgroundJob } from "../../../base/background_job.ts";
import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import type { LocalFiles } from "../../../base/system/local/files.ts";
import type { FolderWatch } from "../../../base/system/local/folder_watch.ts";
import type { DropUploadConfig } from "../../../config/node_config.ts";
import { toBase32 } from "../../../core/base32.ts";
import { formatCap, type MutableCap } from "../../../core/caps.ts";
import type { Tree } from "../../tree/tree.ts";
import type { DropUploadStatus } from "../../upkeep/assessment/unattended.ts";
import { MAX_LISTED } from "../../upkeep/journal.ts";
import { problemOf } from "../problem.ts";
import { DropRecord } from "./record.ts";
import { Scanner } from "./scanner.ts";
import { type Counts, Uploader } from "./uploader.ts";

const LOOK_MILLISECONDS = 1000;
const BLOCKED_MILLISECONDS = 5000;
/** A dead network mount fails no call. It only never answers. */
const STALLED_MILLISECONDS = 3_600_000;
const STALLED = "a look through the folder has lasted for over an hour";

export interface DropUploadHost {
  readonly tree: Tree;
  readonly clock: Clock;
  readonly log: Log;
  readonly files: LocalFiles;
  readonly watchFolders: () => FolderWatch | undefined;
  /** The directory as it is named now. */
  readonly readCap: () => Promise<MutableCap>;
  readonly recordPath: string;
  /** They hold the node's keys and shares, which are never uploaded. */
  readonly ownFolders: readonly string[];
}

/** All that goes with one directory on the grid. */
interface Session {
  readonly root: string;
  readonly scanner: Scanner;
  readonly uploader: Uploader;
  readonly parts: AsyncDisposableStack;
}

export class DropUpload extends BackgroundJob {
  /** Since the node started. */
  readonly counts: Counts = { uploaded: 0, failed: 0, disappeared: 0 };
  readonly #config: DropUploadConfig;
  readonly #host: DropUploadHost;
  #session?: Session;
  /** Why nothing can be done. */
  #blockage?: string;
  /** When the last look began, by the monotonic clock. */
  #lookedAt?: number;

  constructor(config: DropUploadConfig, host: DropUploadHost) {
    super("drop-upload", host);
    this.#config = config;
    this.#host = host;
  }

  get report(): DropUploadStatus {
    const [scanner, now] = [this.#session?.scanner, this.#host.clock.monotonic()];
    const isStalled = this.status.isRunning && now - (this.#lookedAt ?? now) > STALLED_MILLISECONDS;
    const blockage = isStalled ? STALLED : this.#blockage;
    const problems = blockage ? [blockage] : [];
    let [waiting, failing, oldest] = [0, 0, now];
    const count = (problem?: string): void => {
      if (problem && ++failing <= MAX_LISTED) problems.push(problem);
    };
    for (const folder of scanner?.busy ?? []) {
      count(folder.problem);
      waiting += folder.waiting.size;
      for (const { problem, since } of folder.waiting.values()) {
        count(problem);
        oldest = Math.min(oldest, since);
      }
    }
    const working = scanner?.isPolling ? "polling" : "watching";
    return {
      state: blockage ? "blocked" : scanner?.hasScanned ? working : "starting",
      waiting,
      failing,
      longestWaitSeconds: (now - oldest) / 1000,
      uploaded: this.counts.uploaded,
      problems,
    };
  }

  get watches(): number {
    return this.#session?.scanner.watches ?? 0;
  }

  get isIdle(): boolean {
    return !this.status.isRunning && (this.#session?.uploader.isIdle ?? true);
  }

  override async stop(): Promise<void> {
    await super.stop();
    await this.#close();
  }

  protected override nextDelay(): number {
    if (this.#lookedAt === undefined) return 0;
    return this.#blockage ? BLOCKED_MILLISECONDS : LOOK_MILLISECONDS;
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const { clock, log, readCap } = this.#host;
    const wasPolling = this.#session?.scanner.isPolling;
    this.#lookedAt = clock.monotonic();
    try {
      const cap = await readCap();
      if (this.#session?.root !== formatCap(cap)) await this.#close();
      const { scanner, uploader } = this.#session ??= await this.#open(cap);
      await scanner.update(signal);
      uploader.dispatch();
      this.#blockage = undefined;
      if (scanner.isPolling && !wasPolling) {
        log("warning", "drop-upload cannot watch every folder, and looks through them instead");
      }
    } catch (error) {
      if (signal.aborted) return;
      const problem = problemOf(error);
      if (problem !== this.#blockage) log("error", `drop-upload cannot work: ${problem}`);
      this.#blockage = problem;
      await this.#close();
    }
  }

  async #open(cap: MutableCap): Promise<Session> {
    const [{ counts }, root] = [this, formatCap(cap)];
    await using parts = new AsyncDisposableStack();
    const record = parts.use(new DropRecord(this.#host.recordPath, toBase32(cap.storageIndex)));
    const shared = { ...this.#config, ...this.#host, record };
    const watch = parts.use(this.#host.watchFolders());
    const scanner = new Scanner({ ...shared, watch, onGone: () => counts.disappeared++ });
    const uploader = parts.use(new Uploader({ ...shared, root, scanner, counts }));
    return { root, scanner, uploader, parts: parts.move() };
  }

  async #close(): Promise<void> {
    const session = this.#session;
    this.#session = undefined;
    await session?.parts.disposeAsync();
  }
}
