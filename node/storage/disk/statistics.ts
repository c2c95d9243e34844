// A storage server's figures: its operations, how long they take, and its disk.

import { join } from "node:path";
import type { StorageConfig } from "../../../config/node_config.ts";
import type { Clock } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import { Latencies } from "../../stats/latencies.ts";
import { counter, gauge, Histogram, histogram, type Metric } from "../../stats/metrics.ts";
import type { Figures, Source } from "../../stats/statistics.ts";
import type { Census } from "./crawl/census.ts";
import { type DamageFolder, datedFiles } from "./damage/dated_files.ts";
import type { Expiry } from "./crawl/expiry.ts";
import { STORE_OPERATIONS, type StoreObserver, type StoreOperation } from "./observer.ts";
import type { DiskStore } from "./store.ts";
import { measureDisk } from "./system_disk.ts";

/** Only the first three are the server's own trouble. */
const FAILURES = ["io", "corrupt", "no-space", "refused"] as const;

class Tally {
  readonly latencies = new Latencies();
  readonly durations = new Histogram();
}

export class StoreStatistics implements StoreObserver, Source {
  /** Set once it is open. */
  store?: Pick<DiskStore, "underLimit">;
  readonly #config: StorageConfig;
  readonly #clock: Clock;
  readonly #tallies = new Map(STORE_OPERATIONS.map((operation) => [operation, new Tally()]));
  readonly #failures = { io: 0, corrupt: 0, "no-space": 0, refused: 0 };
  #allocated = 0;
  #added = 0;

  constructor(config: StorageConfig, clock: Clock) {
    this.#config = config;
    this.#clock = clock;
  }

  watch<Result>(operation: StoreOperation, running: Promise<Result>): Promise<Result> {
    const start = this.#clock.monotonic();
    const ended = (): void => {
      const seconds = (this.#clock.monotonic() - start) / 1000;
      const { latencies, durations } = this.#tallies.get(operation)!;
      latencies.add(seconds);
      durations.add(seconds);
    };
    running.then(ended, (error) => {
      ended();
      if (!(error instanceof TahoeError)) return;
      this.#failures[FAILURES.find((kind) => kind === error.kind) ?? "refused"]++;
    });
    return running;
  }

  allocated(bytes: number): void {
    this.#allocated += bytes;
  }

  added(bytes: number): void {
    this.#added += bytes;
  }

  counters(): Figures {
    return inGroup({
      ...Object.fromEntries(
        [...this.#tallies].map(([name, tally]) => [name, tally.durations.count]),
      ),
      bytes_added: this.#added,
      // The protocols no longer have the operations that these count.
      renew: 0,
      cancel: 0,
    });
  }

  async stats(): Promise<Figures> {
    const disk = await this.#measureDisk();
    const latencies = [...this.#tallies].filter(([name]) => name !== "abort")
      .flatMap(([name, tally]) => Object.entries(tally.latencies.figures(`latencies.${name}`)));
    return inGroup({
      ...Object.fromEntries(latencies),
      ...disk,
      allocated: this.#allocated,
      reserved_space: this.#config.reservedSpace,
      accepting_immutable_shares: disk?.disk_avail ? 1 : 0,
    });
  }

  async metrics(): Promise<Metric[]> {
    const disk = await this.#measureDisk();
    const { reservedSpace, readonly } = this.#config;
    return [
      histogram(
        "storage_operation_duration_seconds",
        "Operations on this server's shares, and how long they took.",
        [...this.#tallies].map(([operation, { durations }]) => [{ operation }, durations]),
      ),
      counter(
        "storage_errors_total",
        "Operations that failed. A request that was at fault itself is of the kind refused.",
        FAILURES.map((kind) => [{ kind }, this.#failures[kind]]),
      ),
      counter("storage_added_bytes_total", "Size of the immutable shares taken.", this.#added),
      gauge("storage_allocated_bytes", "Size of the shares being uploaded.", this.#allocated),
      gauge("storage_disk_size_bytes", "Size of the disk that holds the shares.", disk?.disk_total),
      gauge("storage_disk_used_bytes", "Space in use on that disk.", disk?.disk_used),
      gauge("storage_available_bytes", "Space that new shares may use.", disk?.disk_avail),
      gauge("storage_reserved_bytes", "Space that shares may not use.", reservedSpace),
      gauge("storage_readonly", "Whether the server is configured as read-only.", +readonly),
      gauge("storage_accepting", "Whether the server takes new shares.", disk?.disk_avail ? 1 : 0),
    ];
  }

  /** Undefined if the disk does not answer. */
  async #measureDisk(): Promise<Record<string, number> | undefined> {
    const { directory, reservedSpace, readonly } = this.#config;
    const disk = await measureDisk(join(directory, "shares")).catch(() => undefined);
    if (!disk) return;
    const underLimit = this.store?.underLimit ?? Infinity;
    const { bsize, blocks, bfree, bavail } = disk;
    return {
      disk_total: blocks * bsize,
      disk_used: (blocks - bfree) * bsize,
      disk_free_for_root: bfree * bsize,
      disk_free_for_nonroot: bavail * bsize,
      disk_avail: readonly ? 0 : Math.max(0, Math.min(bavail * bsize - reservedSpace, underLimit)),
    };
  }
}

/** From the last count that was completed, so none before the first. */
export function censusStatistics(census: Census): Source {
  return {
    stats() {
      const totals = census.state.last?.totals;
      return totals ? inGroup({ total_bucket_count: totals.buckets }) : {};
    },
    metrics() {
      const totals = census.state.last?.totals;
      if (!totals) return [];
      const shares = (["immutable", "mutable"] as const)
        .map((kind) => [{ kind }, totals[kind].shares] as const);
      return [
        gauge("storage_buckets", "Files of which this server holds a share.", totals.buckets),
        gauge("storage_shares", "Shares that this server holds.", shares),
        gauge("storage_damaged_shares", "Share files that cannot be read.", totals.damaged),
      ];
    },
  };
}

/** Of what leaves the store, and of what is wrong in it. */
export function careStatistics(
  { tree, marks }: DiskStore,
  { freed }: Expiry,
  sizeLimit?: number,
): Source {
  const countOf = (folder: DamageFolder): Promise<number | undefined> =>
    datedFiles(tree, folder).then((files) => files.length, () => undefined);
  return {
    counters: () => inGroup({ bytes_freed: freed.bytes }),
    metrics: async () => [
      counter("storage_expired_shares_total", "Shares that expiry deleted.", freed.shares),
      counter("storage_expired_bytes_total", "Size of those shares.", freed.bytes),
      gauge("storage_limit_bytes", "The configured sizelimit.", sizeLimit),
      gauge(
        "storage_limit_used_bytes",
        "Size of the share files that count against it.",
        tree.usage?.isCounted ? tree.usage.bytes : undefined,
      ),
      gauge(
        "storage_marked_shares",
        "Shares that the scrub found damaged, and that await repair.",
        (await marks.all()).length,
      ),
      gauge("storage_quarantined_shares", "Files in quarantine.", await countOf("quarantine")),
      gauge(
        "storage_advisories",
        "Clients' reports of corruption.",
        await countOf("corruption-advisories"),
      ),
    ],
  };
}

function inGroup(figures: Figures): Figures {
  const entries = Object.entries(figures);
  return Object.fromEntries(entries.map(([name, value]) => [`storage_server.${name}`, value]));
}
