// What a group of measurements is given, and what it gives back.

import type { Implementation } from "../grid/implementations.ts";
import type { Grids } from "./grids.ts";

export const MIB = 1024 * 1024;

export interface Context {
  /** Small inputs and few rounds: enough to see that the benchmark works. */
  readonly quick: boolean;
  readonly grids: Grids;
}

/** Has a sample for each round. More is better if the unit is a rate, which ends in `/s`. */
export interface Comparison {
  readonly name: string;
  readonly unit: string;
  readonly samples: Readonly<Record<Implementation, readonly number[]>>;
  /** How many times as good as Python's our median should be. */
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

/** One warm-up that is thrown away, then `rounds` turns each. The order reverses every round. */
export async function takeTurns<const Name extends string, Sample>(
  names: readonly Name[],
  rounds: number,
  turn: (name: Name) => Promise<Sample>,
): Promise<Record<Name, Sample[]>> {
  const samples = {} as Record<Name, Sample[]>;
  const order = [...names];
  for (let round = 0; round <= rounds; round++, order.reverse()) {
    for (const name of order) {
      const sample = await turn(name);
      if (round > 0) (samples[name] ??= []).push(sample);
    }
  }
  return samples;
}

/** `takeTurns` for the two implementations. */
export function alternate<Sample>(
  rounds: number,
  turn: (implementation: Implementation) => Promise<Sample>,
): Promise<Record<Implementation, Sample[]>> {
  return takeTurns(["ours", "python"], rounds, turn);
}

export function samplesOf<Turn>(
  turns: Readonly<Record<Implementation, readonly Turn[]>>,
  pick: (turn: Turn) => number,
): Comparison["samples"] {
  return { ours: turns.ours.map(pick), python: turns.python.map(pick) };
}

/** The result, and the seconds that it took. */
export async function timed<T>(action: () => Promise<T> | T): Promise<[T, number]> {
  const started = performance.now();
  const result = await action();
  return [result, (performance.now() - started) / 1000];
}
