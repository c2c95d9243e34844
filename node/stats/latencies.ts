import type { Figures } from "./statistics.ts";

const MAX_SAMPLES = 1000;

/** Each with its share of the samples, and the fewest samples that tell it from its neighbours. */
const PERCENTILES = [
  ["01_0", 0.01, 100],
  ["10_0", 0.1, 10],
  ["50_0", 0.5, 10],
  ["90_0", 0.9, 10],
  ["95_0", 0.95, 20],
  ["99_0", 0.99, 100],
  ["99_9", 0.999, 1000],
] as const;

/** The latest durations of one kind of operation. */
export class Latencies {
  readonly #ring: number[] = [];
  #next = 0;

  add(seconds: number): void {
    this.#ring[this.#next] = seconds;
    this.#next = (this.#next + 1) % MAX_SAMPLES;
  }

  /** None until there is a sample. */
  figures(prefix: string): Figures {
    const samples = Float64Array.from(this.#ring).sort();
    const count = samples.length;
    if (count === 0) return {};
    return Object.fromEntries([
      [`${prefix}.samplesize`, count],
      [`${prefix}.mean`, count > 1 ? samples.reduce((a, b) => a + b) / count : null],
      ...PERCENTILES.map(([name, share, fewest]) => [
        `${prefix}.${name}_percentile`,
        count >= fewest ? samples[Math.floor(share * count)] : null,
      ]),
    ]);
  }
}
