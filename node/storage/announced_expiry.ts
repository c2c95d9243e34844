// What a server says of its lease expiry. It is our extension, and a gateway passes it on as it is.

import type { ExpiryConfig } from "../../config/node_config.ts";
import { LEASE_SECONDS } from "../../core/containers/lease.ts";
import type { ShareKind } from "./storage.ts";

/** Ours is about 90. */
export const MAX_ANNOUNCEMENT_LENGTH = 1024;
/** The year 9999, so that any sum of a time and a lease is still a date. */
const MAX_SECONDS = 253_402_300_799;

const KINDS: readonly ShareKind[] = ["immutable", "mutable"];

export function expiryJson(expiry: ExpiryConfig): Record<string, unknown> {
  const { enabled, kinds, cutoffSeconds, leaseSeconds = LEASE_SECONDS } = expiry;
  if (!enabled) return { enabled };
  if (cutoffSeconds !== undefined) return { enabled, kinds, cutoff_seconds: cutoffSeconds };
  return { enabled, kinds, lease_seconds: leaseSeconds };
}

/** What is not understood is undefined, like the silence of Python's servers. */
export function expiryOfJson(json: unknown): ExpiryConfig | undefined {
  const { enabled, kinds: named, lease_seconds: lease, cutoff_seconds: cutoff } = Object(json);
  if (enabled === false) return { enabled, kinds: [] };
  if (enabled !== true || !Array.isArray(named)) return undefined;
  const kinds = KINDS.filter((kind) => named.includes(kind));
  const seconds = cutoff ?? lease;
  if (!Number.isInteger(seconds) || seconds < 0 || seconds > MAX_SECONDS) return undefined;
  return { enabled, kinds, [seconds === cutoff ? "cutoffSeconds" : "leaseSeconds"]: seconds };
}

export function formatExpiry(expiry: ExpiryConfig): string {
  return JSON.stringify(expiryJson(expiry));
}

export function parseExpiry(text: string | undefined): ExpiryConfig | undefined {
  if (text === undefined || text.length > MAX_ANNOUNCEMENT_LENGTH) return undefined;
  try {
    return expiryOfJson(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/**
 * From when a server may delete a share whose lease was renewed at `renewedAt`, in seconds since
 * 1970. One that has not said is taken to keep leases for the usual 31 days.
 */
export function leaseEndOf(
  expiry: ExpiryConfig | undefined,
  renewedAt: number,
  kind: ShareKind = "immutable",
): number {
  if (expiry && !(expiry.enabled && expiry.kinds.includes(kind))) return Infinity;
  const { cutoffSeconds, leaseSeconds = LEASE_SECONDS } = expiry ?? {};
  if (cutoffSeconds === undefined) return renewedAt + leaseSeconds;
  return renewedAt < cutoffSeconds ? cutoffSeconds : Infinity;
}

/** The shortest lease of any of the servers. Where none expires by age, the usual one. */
export function shortestLeaseSeconds(expiries: readonly (ExpiryConfig | undefined)[]): number {
  const lengths = expiries.flatMap((expiry) =>
    expiry?.enabled === false ? [] : expiry?.leaseSeconds ?? LEASE_SECONDS
  );
  return lengths.length > 0 ? Math.min(...lengths) : LEASE_SECONDS;
}
