// Gets one result from each of `needed` different shares, moving past those that fail or lag.

import type { Clock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import type { Server } from "../grid/server.ts";

/** A request is overdue at this many times the fastest of its group, or the usual time. */
const OVERDUE_FACTOR = 4;
const MIN_OVERDUE_MILLISECONDS = 40;
const FIRST_OVERDUE_MILLISECONDS = 1000;
const SLOW_PENALTY = 1;
const CORRUPT_PENALTY = 100;

export interface Candidate {
  readonly server: Server;
  readonly shareNumber: number;
  /** Grows as it lags or sends bad data. Such a share is used last, but may still save the file. */
  penalty: number;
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
  /** How long the last group took. */
  usualTime?: number;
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
  let fastest: number | undefined;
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
      supply.usualTime = clock.monotonic() - run.start;
      fastest ??= supply.usualTime;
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
    const taken = covered();
    const busy = new Set([...running.keys()].map(({ server }) => server));
    const costOf = ({ penalty, server }: C): number => penalty + (busy.has(server) ? 0.5 : 0);
    return supply.candidates
      .filter((candidate) => !tried.has(candidate) && !taken.has(candidate.shareNumber))
      .sort((a, b) => costOf(a) - costOf(b))[0];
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

  function watchForOverdue(): void {
    cancelTimer?.();
    const oldest = [...running.values()].find((run) => !run.isOverdue);
    if (!oldest) return;
    const usual = fastest ?? supply.usualTime;
    const allowed = usual === undefined
      ? FIRST_OVERDUE_MILLISECONDS
      : Math.max(MIN_OVERDUE_MILLISECONDS, OVERDUE_FACTOR * usual);
    cancelTimer = clock.after(Math.max(0, oldest.start + allowed - clock.monotonic()), () => {
      oldest.isOverdue = true;
      step();
    });
  }

  signal.addEventListener("abort", onAbort);
  if (signal.aborted) onAbort();
  step();
  return promise;
}
