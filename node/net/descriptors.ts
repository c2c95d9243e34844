// Shares out the process's file descriptors, so that no one use of them can starve another.

import { RESERVED_DESCRIPTORS, RUNTIME_DESCRIPTORS } from "./limits.ts";
import { openLibc } from "../../base/system/libc.ts";

const RLIMIT_NOFILE = Deno.build.os === "darwin" ? 8 : 7;
/** With fewer of each, a node could do nothing at all. */
const LEAST_CEILING = 4;

export interface DescriptorUse {
  /** In the plural, for the log. */
  readonly name: string;
  /** How many there may be when descriptors are plentiful. */
  readonly limit: number;
  /** The descriptors that one takes. */
  readonly cost: number;
}

/** Descriptors belong to the process, so this does too. */
let ceiling = Infinity;

/** `limit`, or as much of it as the process can afford. */
export function affordable(limit: number): number {
  return Math.min(limit, ceiling);
}

/** Settles what `affordable` says. Returns a line for the log if that lowers a limit. */
export function shareDescriptors(uses: readonly DescriptorUse[]): string | undefined {
  const descriptors = descriptorLimit();
  ceiling = ceilingFor(uses, descriptors);
  const lowered = uses.filter(({ limit }) => limit > ceiling).map(({ name }) => name);
  if (lowered.length === 0) return;
  const wanted = costOf(uses, Infinity) + RUNTIME_DESCRIPTORS + RESERVED_DESCRIPTORS;
  return `the process may have only ${descriptors} file descriptors, so the limit is ${ceiling} ` +
    `on each of: ${lowered.join(", ")}; \`ulimit -n ${wanted}\` or LimitNOFILE= lifts that`;
}

/** The highest count that all of `uses` can reach at once, and still leave the reserve. */
export function ceilingFor(uses: readonly DescriptorUse[], descriptors: number): number {
  const room = descriptors - RUNTIME_DESCRIPTORS - Math.min(descriptors / 4, RESERVED_DESCRIPTORS);
  if (uses.length === 0 || costOf(uses, Infinity) <= room) return Infinity;
  let count = LEAST_CEILING;
  while (costOf(uses, count + 1) <= room) count++;
  return count;
}

function costOf(uses: readonly DescriptorUse[], count: number): number {
  return uses.reduce((sum, { limit, cost }) => sum + Math.min(limit, count) * cost, 0);
}

/** The runtime has raised the soft limit to the hard one. Infinity where it cannot be asked for. */
function descriptorLimit(): number {
  const libc = openLibc();
  const limits = new BigUint64Array(2);
  const isKnown = libc?.symbols.getrlimit(RLIMIT_NOFILE, limits) === 0;
  libc?.close();
  return isKnown ? Number(limits[0]) : Infinity;
}
