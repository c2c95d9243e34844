/** Time as an argument, so that a test or a simulation can drive it. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Milliseconds, with fractions, from some fixed moment. For durations: it never jumps. */
  monotonic(): number;
  /** Calls `action` once after `milliseconds`. The function returned cancels that. */
  after(milliseconds: number, action: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(milliseconds, action) {
    const timer = setTimeout(action, milliseconds);
    return () => clearTimeout(timer);
  },
};

/** Resolves to true if `task` settles within `milliseconds`. The task is not stopped. */
export function settlesWithin(
  clock: Clock,
  milliseconds: number,
  task: Promise<unknown>,
): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = clock.after(milliseconds, () => resolve(false));
    const settled = (): void => {
      cancel();
      resolve(true);
    };
    task.then(settled, settled);
  });
}

/** Timers cannot wait longer than this in one go. */
export const MAX_TIMER_MILLISECONDS: number = 2 ** 31 - 1;

/** Fails with the signal's reason if that comes first. To sleep for `Infinity` sets no timer. */
export async function sleep(
  clock: Clock,
  milliseconds: number,
  signal?: AbortSignal,
): Promise<void> {
  do {
    signal?.throwIfAborted();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        cancel?.();
        signal?.removeEventListener("abort", wake);
        resolve();
      };
      const part = Math.max(0, Math.min(milliseconds, MAX_TIMER_MILLISECONDS));
      const cancel = milliseconds === Infinity ? undefined : clock.after(part, wake);
      signal?.addEventListener("abort", wake);
    });
  } while ((milliseconds -= MAX_TIMER_MILLISECONDS) > 0);
  signal?.throwIfAborted();
}
