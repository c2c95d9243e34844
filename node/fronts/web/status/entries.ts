// The gateway's transfers as /status lists them, and that list in Python's JSON.

import { toBase32 } from "../../../../core/base32.ts";
import type { History } from "../../../transfers/history.ts";
import type { TransferKind, TransferRecord } from "../../../transfers/transfer.ts";

export const KINDS: Readonly<Record<TransferKind, { slug: string; title: string }>> = {
  upload: { slug: "up", title: "Upload" },
  download: { slug: "down", title: "Download" },
  publish: { slug: "publish", title: "Publish" },
  retrieve: { slug: "retrieve", title: "Retrieve" },
  mapupdate: { slug: "mapupdate", title: "Map update" },
};

export interface Entry<R extends TransferRecord = TransferRecord> {
  readonly record: R;
  /** Such as `Download 3`. */
  readonly title: string;
  /** Such as `/status/down-3`. */
  readonly path: string;
}

/** The newest first. */
export function entriesOf(history: History): Entry[] {
  return Object.entries(KINDS).flatMap(([kind, { slug, title }]) =>
    [...history.of(kind as TransferKind)].map(([number, record]) => (
      { record, title: `${title} ${number}`, path: `/status/${slug}-${number}` }
    ))
  ).reverse().sort((a, b) => b.record.startedAt - a.record.startedAt);
}

export function statusJson(entries: readonly Entry[]): object {
  return {
    active: entries.filter(({ record }) => record.isActive).map(entryJson),
    recent: entries.filter(({ record }) => !record.isActive).map(entryJson),
  };
}

export function entryJson({ record, path }: Entry): object {
  const { kind, storageIndex, progress } = record;
  return {
    type: kind,
    "storage-index-string": storageIndex ? toBase32(storageIndex) : null,
    "total-size": record.size ?? null,
    status: record.status,
    // Encrypting and sending go in step here, after the one pass that hashes the file.
    ...kind === "upload" && {
      "progress-hash": record.size === undefined ? 0 : 1,
      "progress-ciphertext": progress,
      "progress-encode-push": progress,
    },
    ...kind === "download" && { progress },
    ...kind === "mapupdate" && { mode: `MODE_${record.purpose?.toUpperCase()}` },
    // Python has none of these.
    link: path,
    started: record.startedAt / 1000,
    duration: record.duration === undefined ? null : record.duration / 1000,
    error: record.error ?? null,
  };
}
