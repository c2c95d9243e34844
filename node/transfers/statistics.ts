// Totals over a gateway's transfers.

import { counter, gauge, Histogram, histogram, type Metric } from "../stats/metrics.ts";
import type { Figures, Source } from "../stats/statistics.ts";
import { DownloadRecord } from "./download.ts";
import type { History } from "./history.ts";
import type { TransferKind, TransferRecord } from "./transfer.ts";

const KINDS: readonly TransferKind[] = ["upload", "download", "publish", "retrieve", "mapupdate"];
const OUTCOMES = ["finished", "failed", "cancelled"] as const;

class Tally {
  readonly outcomes = { finished: 0, failed: 0, cancelled: 0 };
  readonly durations = new Histogram();
  bytes = 0;
}

export function transferStatistics(history: History): Source {
  const tallies = new Map(KINDS.map((kind) => [kind, new Tally()]));
  let corruptions = 0;
  history.onFinish((record) => {
    const tally = tallies.get(record.kind)!;
    const outcome = outcomeOf(record);
    tally.outcomes[outcome]++;
    if (outcome === "finished") {
      tally.bytes += bytesOf(record);
      tally.durations.add(record.duration! / 1000);
    }
    if (!(record instanceof DownloadRecord)) return;
    for (const totals of record.totals.values()) corruptions += totals.corruptions;
  });

  const pair = (kind: TransferKind, group: string, done: string): Figures => ({
    [`${group}.files_${done}`]: tallies.get(kind)!.outcomes.finished,
    [`${group}.bytes_${done}`]: tallies.get(kind)!.bytes,
  });
  const active = (kind: TransferKind): number =>
    [...history.of(kind).values()].filter((record) => record.isActive).length;
  return {
    counters: () => ({
      ...pair("upload", "uploader", "uploaded"),
      ...pair("download", "downloader", "downloaded"),
      ...pair("publish", "mutable", "published"),
      ...pair("retrieve", "mutable", "retrieved"),
    }),
    metrics: (): Metric[] => [
      counter(
        "transfers_total",
        "Transfers that have ended.",
        [...tallies].flatMap(([kind, { outcomes }]) =>
          OUTCOMES.map((outcome) => [{ kind, outcome }, outcomes[outcome]] as const)
        ),
      ),
      gauge(
        "transfers_active",
        "Transfers under way.",
        KINDS.map((kind) => [{ kind }, active(kind)]),
      ),
      counter(
        "transferred_bytes_total",
        "Bytes of the files whose transfers finished.",
        [...tallies].filter(([kind]) => kind !== "mapupdate")
          .map(([kind, { bytes }]) => [{ kind }, bytes]),
      ),
      histogram(
        "transfer_duration_seconds",
        "How long finished transfers took.",
        [...tallies].map(([kind, { durations }]) => [{ kind }, durations]),
      ),
      counter("download_corruptions_total", "Bad shares that downloads met.", corruptions),
    ],
  };
}

function outcomeOf({ error, status }: TransferRecord): typeof OUTCOMES[number] {
  return error === undefined ? "finished" : status === "Cancelled" ? "cancelled" : "failed";
}

/** A download of a range counts that range. */
function bytesOf(record: TransferRecord): number {
  const reads = record instanceof DownloadRecord ? record.reads.items : [];
  return reads.length > 0 ? reads.reduce((sum, read) => sum + read.delivered, 0) : record.size ?? 0;
}
