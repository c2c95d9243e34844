// Which shares have outlived their leases, and their deletion. The census brings it each bucket.

import { join } from "node:path";
import type { ExpiryConfig } from "../../../../config/node_config.ts";
import type { Clock } from "../../../../base/clock.ts";
import { LEASE_SECONDS, type StoredLease } from "../../../../core/containers/lease.ts";
import type { Log } from "../../../../base/log.ts";
import type { ShareKind } from "../../storage.ts";
import { LeaseTime } from "./lease_time.ts";
import { hasSoundLeases } from "../share_file.ts";
import type { ShareTree } from "../tree.ts";

export interface KindTotals {
  buckets: number;
  shares: number;
  /** Of the shares' data, without their containers. */
  bytes: number;
}

export interface LeasedShare {
  readonly shareNumber: number;
  readonly kind: ShareKind;
  readonly length: number;
  readonly leases: readonly StoredLease[];
}

/** Shares that would go with 31-day leases, those that would go as configured, and those gone. */
export const VERDICTS = ["original", "configured", "actual"] as const;
export type Verdict = typeof VERDICTS[number];
export type Verdicts = Record<Verdict, LeasedShare[]>;
export type ExpiryTotals = Record<Verdict, Record<ShareKind, KindTotals>>;

export class Expiry implements AsyncDisposable {
  readonly config: ExpiryConfig;
  /** Since the node started. */
  readonly freed = { shares: 0, bytes: 0 };
  readonly #time: LeaseTime;
  readonly #clock: Clock;
  readonly #log: Log;

  private constructor(config: ExpiryConfig, time: LeaseTime, clock: Clock, log: Log) {
    this.config = config;
    this.#time = time;
    this.#clock = clock;
    this.#log = log;
  }

  static async start(
    config: ExpiryConfig,
    directory: string,
    clock: Clock,
    log: Log,
  ): Promise<Expiry> {
    const stateFile = join(directory, "lease-time.json");
    const leaseMilliseconds = 1000 * (config.leaseSeconds ?? LEASE_SECONDS);
    const time = await LeaseTime.start({ stateFile, leaseMilliseconds, clock, log });
    return new Expiry(config, time, clock, log);
  }

  /** How far behind the clock deletion is, in milliseconds. */
  get lag(): number {
    return this.#time.lag();
  }

  /** Before the cutoff date no renewal could save a share, so none is deleted. */
  get awaitsCutoff(): boolean {
    return (this.config.cutoffSeconds ?? -Infinity) > this.#time.now() / 1000;
  }

  /** Call it in the turn in which `shares` were read, so that no renewal comes in between. */
  async sweep(tree: ShareTree, bucket: string, shares: readonly LeasedShare[]): Promise<Verdicts> {
    const { enabled, kinds, cutoffSeconds, leaseSeconds = LEASE_SECONDS } = this.config;
    const [now, leaseNow] = [this.#clock.now() / 1000, this.#time.now() / 1000];
    const deletes = enabled && !this.awaitsCutoff;
    const verdicts: Verdicts = { original: [], configured: [], actual: [] };
    for (const share of shares) {
      const renewed = share.leases.reduce((last, { expiry }) => Math.max(last, expiry), 0) -
        LEASE_SECONDS;
      const isOverAt = (time: number): boolean =>
        kinds.includes(share.kind) && renewed < (cutoffSeconds ?? time - leaseSeconds);
      const hasLapsed = renewed + LEASE_SECONDS <= now;
      if (!(hasLapsed || isOverAt(now)) || !await isCertain(tree, bucket, share)) continue;
      if (hasLapsed) verdicts.original.push(share);
      if (isOverAt(now)) verdicts.configured.push(share);
      if (deletes && isOverAt(leaseNow)) verdicts.actual.push(share);
    }
    if (verdicts.actual.length === 0) return verdicts;
    const shareNumbers = verdicts.actual.map(({ shareNumber }) => shareNumber);
    await tree.remove(bucket, shareNumbers);
    this.#log("info", `deleted from ${bucket}, as its leases expired: share ${shareNumbers}`);
    this.freed.shares += shareNumbers.length;
    for (const { length } of verdicts.actual) this.freed.bytes += length;
    return verdicts;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#time[Symbol.asyncDispose]();
  }
}

/** Every share is given a lease, and none is dated before 1970: what says otherwise is damage. */
async function isCertain(tree: ShareTree, bucket: string, share: LeasedShare): Promise<boolean> {
  const { leases, shareNumber } = share;
  if (leases.length === 0 || leases.some(({ expiry }) => expiry < LEASE_SECONDS)) return false;
  using opened = await tree.open(bucket, shareNumber);
  return opened !== undefined && await hasSoundLeases(opened);
}
