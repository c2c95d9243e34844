// Adds or renews one lease on every share of a bucket. The caller has the bucket's turn.

import { equalBytes } from "../../../base/bytes.ts";
import { messageOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { leaseImmutable } from "./leases.ts";
import { MutableBucket, type OpenBucket } from "./mutable.ts";
import { type Header, readLeases } from "./share_file.ts";

/** It fails unless every share has the lease. */
export async function leaseAll(open: OpenBucket, log: Log): Promise<void> {
  const failures = await leaseEach(open, log);
  const unread = [...open.content.unusable.values()].filter((error) => error.kind === "io");
  const [failure] = [...failures.values(), ...unread];
  if (failure) throw failure;
}

/** Goes on past a share that fails, and returns the failures by share number. */
export async function leaseEach(open: OpenBucket, log: Log): Promise<Map<number, unknown>> {
  const { tree, bucket, content, grant } = open;
  const failures = new Map<number, unknown>();
  for (const [shareNumber, header] of content.shares) {
    try {
      if (await renewByJournal(open, shareNumber, header)) continue;
      if (header.kind === "mutable") await new MutableBucket(open).addLease(shareNumber, header);
      else await tree.update(bucket, shareNumber, (file) => leaseImmutable(file, header, grant));
    } catch (error) {
      log("error", `cannot lease ${tree.pathOf(bucket, shareNumber)}: ${messageOf(error)}`);
      failures.set(shareNumber, error);
    }
  }
  return failures;
}

/** False if the share has no such lease yet, or the journal does not take the renewal. */
async function renewByJournal(
  { tree, bucket, grant }: OpenBucket,
  shareNumber: number,
  header: Header,
): Promise<boolean> {
  const { renew, expiry } = grant(header.version);
  using file = await tree.disk.open(tree.pathOf(bucket, shareNumber), "read");
  const held = (await readLeases({ file, header })).find((one) => equalBytes(one.renew, renew));
  return held !== undefined && await tree.renew(bucket, shareNumber, held, expiry);
}
