// Gets one result from each of `needed` different shares, moving past those that fail or lag.

import type { Clock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import type { Server } from "../grid/server.ts";

/** A request is overdue at this many times the fastest of its group, or the usual time. */
const OVERDUE_FACTOR = 4;
const MIN_OVERDUE_MILLISECONDS = 40;
const FIRST_OVERDUE_MILLISECONDS = 1000;
/** Leeway is a fraction of at least this, since a busy machine alone can delay an answer by 20 ms. */
const MIN_LEEWAY_BASE_MILLISECONDS = 70;
/** A usual time falls only this fast, since one quick answer may have been read ahead. */
const DECAY = 0.8;
const SLOW_PENALTY = 1;
const CORRUPT_PENALTY = 100;

export interface Candidate {
  readonly server: Server;
  readonly shareNumber: number;
  /** Grows as it lags or sends bad data. Such a share is used last, but may still save the file. */
  penalty: number;
  /** How long its latest answers took. */
  usualTime?: number;
}

export interface Supply<C extends Candidate> {
  /** In order of preference. */
  readonly candidates: readonly C[];
  /** Looks further. Resolves to true when there is news, and to false if there will be none. */
  more(): Promise<boolean>;
  /** To a question that is already on its way, if any is. A spare is worth no further search. */
  nextAnswer?(): Promise<void> | undefined;
  failed(candidate: C, error: TahoeError): void;
  overtaken(candidate: C): void;
  /** The error for when only `found` shares were good. */
  shortage(found: number): TahoeError;
  /** How long the latest answers took. */
  usualTime?: number;
  /**
   * If set, a request is also overdue once it takes this fraction longer than both its share usually
   * does and the rest of its group did. A false alarm doubles it, so an uneven line wastes little.
   */
  leeway?: number;
}

export interface Gathering<C extends Candidate, Result> {
  readonly supply: Supply<C>;
  readonly needed: number;
  /** So many more are tried from the start. Those that lose the race are used last afterwards. */
  readonly spares?: number;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly attempt: (candidate: C, signal: AbortSignal) => Promise<Result>;
  /** Takes each result that is not returned. */
  readonly release?: (result: Result) => void;
}

interface Attempt {
  readonly start: number;
  readonly controller: AbortController;
  isOverdue: boolean;
}

/** The results are by share number. */
export function gather<C extends Candidate, Result>(
  { supply, needed, spares = 0, clock, signal, attempt, release }: Gathering<C, Result>,
): Promise<Map<number, Result>> {
  const { promise, resolve, reject } = Promise.withResolvers<Map<number, Result>>();
  const results = new Map<number, Result>();
  const running = new Map<C, Attempt>();
  const tried = new Set<C>();
  /** Of the results. */
  const times: number[] = [];
  const { leeway } = supply;
  let cancelTimer: (() => void) | undefined;
  let isLooking = false;
  let isExhausted = false;
  let isOver = false;

  function end(error?: unknown): void {
    if (isOver) return;
    isOver = true;
    cancelTimer?.();
    signal.removeEventListener("abort", onAbort);
    for (const [candidate, { controller, isOverdue }] of running) {
      controller.abort();
      if (error !== undefined) continue;
      if (isOverdue || spares > 0) candidate.penalty += SLOW_PENALTY;
      if (isOverdue) supply.overtaken(candidate);
    }
    if (error === undefined) return resolve(results);
    if (release) results.forEach(release);
    reject(error);
  }

  function onAbort(): void {
    end(signal.reason);
  }

  function launch(candidate: C): void {
    const run = { start: clock.monotonic(), controller: new AbortController(), isOverdue: false };
    tried.add(candidate);
    running.set(candidate, run);
    attempt(candidate, run.controller.signal).then((result) => {
      const isSurplus = isOver || results.size === needed || results.has(candidate.shareNumber);
      if (isSurplus) return release?.(result);
      results.set(candidate.shareNumber, result);
      running.delete(candidate); // At once, or it might be counted among the losers.
      const time = clock.monotonic() - run.start;
      times.push(time);
      for (const it of [supply, candidate]) {
        it.usualTime = Math.max(time, DECAY * (it.usualTime ?? 0));
      }
      if (run.isOverdue && leeway === supply.leeway) supply.leeway &&= 2 * supply.leeway;
    }, (error) => {
      if (isOver) return;
      if (!(error instanceof TahoeError)) return end(error);
      if (isKind(error, "corrupt")) candidate.penalty += CORRUPT_PENALTY;
      supply.failed(candidate, error);
    }).then(() => {
      running.delete(candidate);
      step();
    }).catch(end);
  }

  /** The share numbers that are in hand or on time. */
  function covered(): Set<number> {
    const onTime = [...running].filter(([, run]) => !run.isOverdue);
    return new Set([...results.keys(), ...onTime.map(([{ shareNumber }]) => shareNumber)]);
  }

  function best(): C | undefined {
    const untried = supply.candidates.filter((candidate) => !tried.has(candidate));
    return bestOf(untried, covered(), [...running.keys()]);
  }

  function step(): void {
    if (isOver) return;
    if (results.size === needed) return end();
    for (let next; covered().size < needed + spares && (next = best());) launch(next);
    const { size } = covered();
    if (size < needed && !isLooking) {
      if (isExhausted && running.size === 0) return end(supply.shortage(results.size));
      look();
    }
    const lacksOnlySpares = size >= needed && size < needed + spares;
    if (lacksOnlySpares) supply.nextAnswer?.()?.then(step).catch(end);
    watchForOverdue();
  }

  function look(): void {
    isLooking = true;
    supply.more().then((hasNews) => {
      isLooking = false;
      isExhausted = !hasNews;
      // With no news, the next attempt to end takes the next step.
      if (hasNews || running.size === 0) step();
    }).catch(end);
  }

  function allowanceFor({ usualTime }: C): number {
    const usual = times.at(0) ?? supply.usualTime;
    if (usual === undefined) return FIRST_OVERDUE_MILLISECONDS;
    let allowed = OVERDUE_FACTOR * usual;
    // While the whole group is late, the cause is probably at our end.
    if (leeway && usualTime !== undefined && (times.length > 0 || needed === 1)) {
      const expected = Math.max(usualTime, ...times);
      const margin = leeway * Math.max(expected, MIN_LEEWAY_BASE_MILLISECONDS);
      allowed = Math.min(allowed, expected + margin);
    }
    return Math.max(MIN_OVERDUE_MILLISECONDS, allowed);
  }

  function watchForOverdue(): void {
    cancelTimer?.();
    const [next] = [...running].filter(([, run]) => !run.isOverdue)
      .map(([candidate, run]) => ({ run, due: run.start + allowanceFor(candidate) }))
      .sort((a, b) => a.due - b.due);
    if (!next) return;
    cancelTimer = clock.after(Math.max(0, next.due - clock.monotonic()), () => {
      next.run.isOverdue = true;
      step();
    });
  }

  signal.addEventListener("abort", onAbort);
  if (signal.aborted) onAbort();
  step();
  return promise;
}

/** The share that `gather` would turn to if one of its first `needed` lagged. */
export function firstSpare<C extends Candidate>(
  candidates: readonly C[],
  needed: number,
): C | undefined {
  const chosen: C[] = [];
  while (true) {
    const next = bestOf(candidates, new Set(chosen.map((it) => it.shareNumber)), chosen);
    if (!next || chosen.length === needed) return next;
    chosen.push(next);
  }
}

function bestOf<C extends Candidate>(
  candidates: readonly C[],
  takenNumbers: ReadonlySet<number>,
  inUse: readonly C[],
): C | undefined {
  const busy = new Set(inUse.map(({ server }) => server));
  const costOf = ({ penalty, server }: C): number => penalty + (busy.has(server) ? 0.5 : 0);
  return candidates
    .filter(({ shareNumber }) => !takenNumbers.has(shareNumber))
    .sort((a, b) => costOf(a) - costOf(b))[0];
}
