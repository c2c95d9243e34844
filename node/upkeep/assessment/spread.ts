// Where one file's shares are, as text that is the same for all files that are spread alike.

import type { ShareKind } from "../../storage/storage.ts";
import type { Verdict } from "../health.ts";

const SPREAD =
  /^(?:im)?mutable \d{1,3} \d{1,3} (?:healthy|degraded|lost)(?:;\d{1,6}=\d{1,3}(?:,\d{1,3})*)*$/;

export interface Spread {
  readonly kind: ShareKind;
  readonly needed: number;
  readonly total: number;
  /** When it was seen. A check finds flaws that the places of the shares do not show. */
  readonly verdict: Verdict;
  /** By the inventory's number for each server. Shares are told apart, but not by their own numbers. */
  readonly holders: ReadonlyMap<number, readonly number[]>;
}

/** Such as `immutable 2 3 healthy;0=0;4=1,2`. */
export function formatSpread({ kind, needed, total, verdict, holders }: Spread): string {
  const held = [...holders].filter(([, shares]) => shares.length > 0).sort(([a], [b]) => a - b);
  return [`${kind} ${needed} ${total} ${verdict}`, ...formatHolders(held)].join(";");
}

/** Shares are numbered as they come, since it does not matter which one is where. */
export function formatHolders(
  holders: readonly (readonly [string | number, readonly number[]])[],
): string[] {
  const numbers = new Map<number, number>();
  const renumber = (share: number): number => {
    if (!numbers.has(share)) numbers.set(share, numbers.size);
    return numbers.get(share)!;
  };
  return holders.map(([name, shares]) => `${name}=${shares.map(renumber).sort((a, b) => a - b)}`);
}

export function isSpread(text: unknown): text is string {
  return typeof text === "string" && SPREAD.test(text);
}

export function parseSpread(text: string): Spread {
  const [head, ...entries] = text.split(";");
  const [kind, needed, total, verdict] = head.split(" ");
  const holders = new Map<number, number[]>();
  for (const entry of entries) {
    const shares = entry.slice(entry.indexOf("=") + 1);
    holders.set(parseInt(entry), shares.includes(",") ? shares.split(",").map(Number) : [+shares]);
  }
  return { kind, needed: +needed, total: +total, verdict, holders } as Spread;
}

export function hasHolder(text: string, server: number): boolean {
  return text.includes(`;${server}=`);
}

/** It is not known which of the server's shares are gone, so those with the fewest copies go. */
export function withoutShares(spread: Spread, server: number, count: number): Spread {
  const all = [...spread.holders.values()].flat();
  const copiesOf = (share: number): number => all.filter((other) => other === share).length;
  const kept = (spread.holders.get(server) ?? []).toSorted((a, b) => copiesOf(a) - copiesOf(b));
  return { ...spread, holders: new Map(spread.holders).set(server, kept.slice(count)) };
}
