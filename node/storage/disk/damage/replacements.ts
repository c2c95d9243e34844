// Uploads over an immutable share that is, or is said to be, damaged.
// See docs/internals/storage.md.

import type { Clock } from "../../../../base/clock.ts";
import {
  type ImmutableHeader,
  immutableLeasePosition,
} from "../../../../core/containers/immutable.ts";
import { type Lease, LEASE_SECONDS, leaseToRenew } from "../../../../core/containers/lease.ts";
import { isKind, messageOf, TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { Turns, type TurnsByKey } from "../../../../base/turns.ts";
import { dataOf, type ShareChecker } from "./checker.ts";
import type { DiskFile } from "../disk.ts";
import { type Grant, leaseImmutable } from "../leases.ts";
import { MAX_LEASES } from "../../limits.ts";
import type { Marks } from "./marks.ts";
import { keepCopy, type Place } from "./quarantine.ts";
import { isCutShort, readImmutableLeases, sealImmutable } from "../share_file.ts";
import type { Space } from "../space.ts";
import type { ShareTree, TempFile } from "../tree.ts";

/** The oldest is forgotten first. */
export const MAX_REMEMBERED_REPORTS = 4096;
export const REPORT_MILLISECONDS = 30 * 60 * 1000;

export interface ReplacementOptions {
  readonly tree: ShareTree;
  readonly buckets: TurnsByKey;
  readonly space: Space;
  readonly marks: Marks;
  readonly checker?: ShareChecker;
  readonly clock: Clock;
  readonly log: Log;
}

/** A finished upload. Its temporary file is open, and is a whole, synced container. */
export interface Offered extends Place {
  readonly temp: TempFile;
  readonly header: ImmutableHeader;
  readonly grant: Grant;
}

interface OldShare extends Disposable {
  readonly file: DiskFile;
  readonly header: ImmutableHeader;
}

export class Replacements {
  readonly #options: ReplacementOptions;
  /** When each share was last reported, by its path. */
  readonly #reports = new Map<string, number>();
  readonly #copies = new Turns();
  #isStopped = false;

  constructor(options: ReplacementOptions) {
    this.#options = options;
  }

  report(bucket: string, shareNumber: number): void {
    const { tree, clock, checker } = this.#options;
    if (!checker) return;
    const path = tree.pathOf(bucket, shareNumber);
    this.#reports.delete(path);
    this.#reports.set(path, clock.monotonic());
    const [oldest] = this.#reports.keys();
    if (this.#reports.size > MAX_REMEMBERED_REPORTS) this.#reports.delete(oldest);
  }

  isReported(bucket: string, shareNumber: number): boolean {
    const { tree, clock } = this.#options;
    const time = this.#reports.get(tree.pathOf(bucket, shareNumber)) ?? -Infinity;
    return clock.monotonic() - time < REPORT_MILLISECONDS;
  }

  /** Ends the checks that are running, which may be long. */
  stop(): void {
    this.#isStopped = true;
  }

  /**
   * Uses up the temporary file, unless it fails, or returns false as no share is there any more. The shares
   * are read outside the bucket's turn. The open upload keeps other writers from the place.
   */
  async settle(offered: Offered): Promise<boolean> {
    const { tree, buckets, marks, checker, log } = this.#options;
    const { bucket, shareNumber, temp } = offered;
    const name = `share ${shareNumber} of ${bucket}`;
    const path = tree.pathOf(bucket, shareNumber);
    this.#reports.delete(path);
    using old = await buckets.take(bucket, () => this.#open(offered));
    if (!old || !checker) return false;
    const checkRunning = (): void => {
      if (this.#isStopped) throw new TahoeError("unreachable", "the storage server has stopped");
    };
    const isDamaged = await checker.shouldReplace(
      dataOf(old, checkRunning),
      dataOf({ file: temp.file, header: offered.header }, checkRunning),
      shareNumber,
    ) || isCutShort(old.header);
    const fate = isDamaged && await this.#copies.take(() => this.#keep(offered, old));

    return await buckets.take(bucket, async () => {
      // Its leases may have been renewed meanwhile, or have expired.
      using current = await this.#open(offered);
      if (!current) return false;
      if (isDamaged) {
        const leases = await leasesAfter(current, offered);
        const { version } = current.header;
        await sealImmutable(temp.file, version, offered.header.length, leases);
        temp.file[Symbol.dispose]();
        await tree.install(bucket, new Map([[shareNumber, temp]]));
        log("info", `${name} was damaged, and an upload has replaced it; ${fate}`);
      } else {
        await tree.update(bucket, shareNumber, (file) => {
          return leaseImmutable(file, current.header, offered.grant);
        });
        await tree.discard(temp);
      }
      await marks.remove(bucket, shareNumber);
      return true;
    });
  }

  async #open({ bucket, shareNumber }: Place): Promise<OldShare | undefined> {
    const share = await this.#options.tree.open(bucket, shareNumber).catch((error) => {
      if (!isKind(error, "corrupt")) throw error;
    });
    if (share?.header.kind === "immutable") return { ...share, header: share.header };
    share?.[Symbol.dispose]();
  }

  // The new share has every good block of the old, so the repair goes on without a copy.
  async #keep(place: Place, { file, header }: OldShare): Promise<string> {
    const { tree, space, clock } = this.#options;
    const size = immutableLeasePosition(header.length, header.leaseCount);
    return await keepCopy(tree, space, { ...place, file, size }, clock.now()).then(
      (path) => path ? `the old file is ${path}` : "quarantine has no room for the old file",
      (error) => `the old file could not be kept: ${messageOf(error)}`,
    );
  }
}

async function leasesAfter({ file, header }: OldShare, offered: Offered): Promise<Lease[]> {
  // Where a file's header is wrong, data may be read as leases. Real owners are 0 and 1.
  const isWhole = header.length === offered.header.length;
  const { length } = header.isCutShort ? offered.header : header;
  const leases: Lease[] = (await readImmutableLeases(file, { ...header, length }))
    .filter(({ owner, expiry }) => expiry >= LEASE_SECONDS && (isWhole || owner <= 1));
  const lease = offered.grant(header.version);
  const held = leaseToRenew(leases, lease, MAX_LEASES);
  if (!held) return [...leases, lease];
  return leases.with(leases.indexOf(held), {
    ...held,
    expiry: Math.max(held.expiry, lease.expiry),
  });
}
