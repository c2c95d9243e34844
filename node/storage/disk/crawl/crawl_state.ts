// What a crawler keeps across a restart.

import { TahoeError } from "../../../../base/errors.ts";

export interface Cycle<Totals> {
  /** From 0. */
  readonly number: number;
  readonly startedAt: number;
  /** Directories and buckets that had to be passed over. */
  failures: number;
  readonly totals: Totals;
}

export interface CrawlState<Totals> {
  last?: Cycle<Totals> & { readonly finishedAt: number };
  /** Those before `last`, the oldest first. */
  earlier?: NonNullable<CrawlState<Totals>["last"]>[];
  /** `position` is the last bucket that is in the totals, or empty. */
  current?: Cycle<Totals> & { position: string };
}

/** Fails unless the saved totals have the shape of `totals`. */
export function parseCrawlState<Totals>(text: string, totals: Totals): CrawlState<Totals> {
  const state = JSON.parse(text);
  const cycle = { number: 0, startedAt: 0, failures: 0, totals };
  const isSound = fits(state, {}) &&
    (state.last === undefined || fits(state.last, { ...cycle, finishedAt: 0 })) &&
    (state.earlier === undefined ||
      Array.isArray(state.earlier) &&
        state.earlier.every((each: unknown) => fits(each, { ...cycle, finishedAt: 0 }))) &&
    (state.current === undefined || fits(state.current, { ...cycle, position: "" })) &&
    /^([a-z2-7]{26})?$/.test(state.current?.position ?? "");
  if (!isSound) throw new TahoeError("corrupt", "its saved state has the wrong shape");
  return { earlier: state.earlier, last: state.last, current: state.current };
}

function fits(value: unknown, model: unknown): boolean {
  if (typeof model === "number") return Number.isFinite(value);
  if (typeof model !== "object" || model === null) return typeof value === typeof model;
  return typeof value === "object" && value !== null &&
    Array.isArray(value) === Array.isArray(model) &&
    Object.entries(model).every(([key, part]) => fits(Reflect.get(value, key), part));
}
