// Cleans up when a signal ends a command.

const SIGNAL_NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
type Signal = keyof typeof SIGNAL_NUMBERS;

const cleanups = new Set<() => void>();
let listening = false;

/** Until disposal, a signal runs `cleanup` first. The exit code is the one a shell would give. */
export function onInterruption(cleanup: () => void): Disposable {
  if (!listening) {
    for (const signal of fatalSignals()) {
      Deno.addSignalListener(signal, () => end(signal));
    }
  }
  listening = true;
  cleanups.add(cleanup);
  return { [Symbol.dispose]: () => void cleanups.delete(cleanup) };
}

function end(signal: Signal): never {
  for (const cleanup of cleanups) cleanup();
  Deno.exit(128 + SIGNAL_NUMBERS[signal]);
}

/** Listening for a signal that the caller ignores, as `nohup` does, would make it fatal again. */
function fatalSignals(): Signal[] {
  try {
    const [, mask] = /^SigIgn:\s*\w*(\w{4})$/m.exec(Deno.readTextFileSync("/proc/self/status"))!;
    const signals = Object.keys(SIGNAL_NUMBERS) as Signal[];
    return signals.filter((signal) => !(parseInt(mask, 16) >> (SIGNAL_NUMBERS[signal] - 1) & 1));
  } catch {
    return ["SIGINT", "SIGTERM"];
  }
}
