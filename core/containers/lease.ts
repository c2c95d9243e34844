// A lease: a server's promise to keep a share until some time.

import { blake2b } from "@noble/hashes/blake2.js";
import { equalBytes } from "../../base/bytes.ts";

/** Version 1 stores lease secrets as they are; version 2 stores their hashes. */
export type ContainerVersion = 1 | 2;

export const NEWEST_CONTAINER_VERSION: ContainerVersion = 2;
export const LEASE_SECRET_SIZE = 32;
export const LEASE_SECONDS = 31 * 24 * 60 * 60;
/** A container that claims more is damaged. This bounds the memory that reading one takes. */
export const MAX_STORED_LEASES = 65_536;

export interface Lease {
  /** Unused, except that 0 marks an empty slot in a mutable container. */
  readonly owner: number;
  /** Both secrets are in the form that `storedSecret` gives. */
  readonly renew: Uint8Array;
  readonly cancel: Uint8Array;
  /** Seconds since the epoch. */
  readonly expiry: number;
}

export interface StoredLease extends Lease {
  /** Where in the file the four bytes of `expiry` are. */
  readonly expiryPosition: number;
}

export function storedSecret(version: ContainerVersion, secret: Uint8Array): Uint8Array {
  return version === 1 ? secret : blake2b(secret, { dkLen: LEASE_SECRET_SIZE });
}

/**
 * The lease that `wanted` renews, or undefined if it is to be added. A share that has `limit`
 * leases extends the one that ends first: it is kept as long, and nobody can crowd out its owner.
 */
export function leaseToRenew<Held extends Lease>(
  held: readonly Held[],
  wanted: Lease,
  limit: number,
): Held | undefined {
  const same = held.find((lease) => equalBytes(lease.renew, wanted.renew));
  if (same || held.length < limit) return same;
  return held.reduce((first, lease) => lease.expiry < first.expiry ? lease : first);
}
