// Error kinds as HTTP statuses between nodes, and back.

import type { ErrorKind } from "../../../base/errors.ts";

const STATUSES: ReadonlyMap<ErrorKind, number> = new Map([
  ["malformed", 400],
  ["unauthorized", 401],
  ["forbidden", 403],
  ["not-found", 404],
  ["conflict", 409],
  ["too-large", 413],
  ["unsupported", 501],
  ["unreachable", 503],
  ["no-space", 507],
]);

export function statusOf(kind: ErrorKind): number {
  return STATUSES.get(kind) ?? 500;
}

export function kindOf(status: number): ErrorKind {
  return [...STATUSES].find(([, known]) => known === status)?.[0] ?? "io";
}
