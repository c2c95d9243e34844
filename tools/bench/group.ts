// What a group of measurements is given, and what it gives back.

import type { Implementation } from "../grid/implementations.ts";
import type { Grids } from "./grids.ts";

export const MIB = 1024 * 1024;

export interface Context {
  /** Small inputs and few rounds: enough to see that the benchmark works. */
  readonly quick: boolean;
  readonly grids: Grids;
}

/** A rate, where more is better, with one sample for each round. */
export interface Comparison {
  readonly name: string;
  readonly unit: string;
  readonly samples: Readonly<Record<Implementation, readonly number[]>>;
  /** The least that our median should be, as a multiple of Python's. */
  readonly goal?: number;
}

/** One number that is not a ratio. */
export interface Figure {
  readonly name: string;
  readonly unit: string;
  readonly value: number;
  /** What the value should stay under. */
  readonly limit?: number;
}

export type Result = Comparison | Figure;
export type Group = (context: Context) => Promise<Result[]>;

/** One warm-up that is thrown away, then `rounds` turns each. Who goes first alternates. */
export async function alternate<Sample>(
  rounds: number,
  turn: (implementation: Implementation) => Promise<Sample>,
): Promise<Record<Implementation, Sample[]>> {
  const samples: Record<Implementation, Sample[]> = { ours: [], python: [] };
  const order: Implementation[] = ["ours", "python"];
  for (let round = 0; round <= rounds; round++, order.reverse()) {
    for (const implementation of order) {
      const sample = await turn(implementation);
      if (round > 0) samples[implementation].push(sample);
    }
  }
  return samples;
}

/** The result, and the seconds that it took. */
export async function timed<T>(action: () => Promise<T> | T): Promise<[T, number]> {
  const started = performance.now();
  const result = await action();
  return [result, (performance.now() - started) / 1000];
}
