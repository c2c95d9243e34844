// The signals that ask a command to end.

const SIGNAL_NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
type Signal = keyof typeof SIGNAL_NUMBERS;

const cleanups = new Set<() => void>();
let listening = false;

/** Until disposal, a signal runs `cleanup` first. The exit code is the one a shell would give. */
export function onInterruption(cleanup: () => void): Disposable {
  if (!listening) listenForSignals(end);
  listening = true;
  cleanups.add(cleanup);
  return { [Symbol.dispose]: () => void cleanups.delete(cleanup) };
}

/** For a task that needs time to clean up: the first signal aborts it, and a second ends it all. */
export async function untilInterrupted(
  consequence: string,
  task: (signal: AbortSignal) => Promise<number>,
): Promise<number> {
  const controller = new AbortController();
  const { signal } = controller;
  listenForSignals((name) => signal.aborted ? end(name) : controller.abort(name));
  try {
    return await task(signal);
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    console.error(`tahoe: interrupted; ${consequence}`);
    return 128 + SIGNAL_NUMBERS[error as Signal];
  }
}

function end(signal: Signal): never {
  for (const cleanup of cleanups) cleanup();
  Deno.exit(128 + SIGNAL_NUMBERS[signal]);
}

/**
 * Call this once, before any other listener is added: the first makes Deno treat all three signals
 * as fatal, even a hangup that `nohup` had us ignore. With `onHangup`, that signal goes there
 * alone, ignored or not.
 */
export function listenForSignals(listener: (signal: Signal) => void, onHangup?: () => void): void {
  const ignoreHangup = startedIgnoringHangup();
  for (const signal of Object.keys(SIGNAL_NUMBERS) as Signal[]) {
    Deno.addSignalListener(signal, () => {
      if (signal === "SIGHUP" && onHangup) onHangup();
      else if (signal !== "SIGHUP" || !ignoreHangup) listener(signal);
    });
  }
}

function startedIgnoringHangup(): boolean {
  try {
    // SIGHUP is the mask's lowest bit.
    return /^SigIgn:.*[13579bdf]$/m.test(Deno.readTextFileSync("/proc/self/status"));
  } catch {
    // Only Linux tells. Elsewhere, going on is the safer mistake.
    return true;
  }
}
