// Where the parts of a node leave their figures. docs/reference/statistics.md lists them.

import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { Metric } from "./metrics.ts";

/** By dotted name. Null stands for a figure that has too few samples. */
export type Figures = Readonly<Record<string, number | null>>;

/** What /statistics shows, and a gatherer collects. */
export interface Snapshot {
  readonly counters: Figures;
  readonly stats: Figures;
}

/** Each is called only when someone asks, so a source costs an idle node nothing. */
export interface Source {
  /** Amounts that only grow, from 0 at the node's start. */
  counters?(): Figures;
  stats?(): Figures | Promise<Figures>;
  metrics?(): readonly Metric[] | Promise<readonly Metric[]>;
}

export class Statistics {
  readonly #sources: Source[] = [];
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  add(source: Source): void {
    this.#sources.push(source);
  }

  async snapshot(): Promise<Snapshot> {
    const [counters, stats] = await Promise.all([
      this.#collect((source) => Object.entries(source.counters?.() ?? {})),
      this.#collect(async (source) => Object.entries(await source.stats?.() ?? {})),
    ]);
    return { counters: sorted(counters), stats: sorted(stats) };
  }

  metrics(): Promise<Metric[]> {
    return this.#collect((source) => source.metrics?.() ?? []);
  }

  // A node is looked at most when a part of it is failing, so that part must not hide the others.
  async #collect<Item>(
    read: (source: Source) => readonly Item[] | Promise<readonly Item[]>,
  ): Promise<Item[]> {
    const lists = await Promise.all(this.#sources.map(async (source) => {
      try {
        return await read(source);
      } catch (error) {
        this.#log("warning", `some statistics are left out: ${messageOf(error)}`);
        return [];
      }
    }));
    return lists.flat();
  }
}

function sorted(entries: [string, number | null][]): Figures {
  return Object.fromEntries(entries.sort(([a], [b]) => a < b ? -1 : 1));
}
