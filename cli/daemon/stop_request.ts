// What stops a running node: a signal, or the end of a pipe on stdin.

import { fstatSync } from "node:fs";
import { listenForSignals } from "../terminal/interruption.ts";
import { stdin } from "../terminal/stdio.ts";

/** Resolves to the reason, for the log. */
export function whenAskedToStop(
  { watchStdin, onHangup }: { watchStdin: boolean; onHangup(): void },
): Promise<string> {
  return Promise.race([signalled(onHangup), ...watchStdin && stdinIsPipe() ? [endOfStdin()] : []]);
}

// A second signal changes nothing: wrappers pass on one that their whole group has already had.
function signalled(onHangup: () => void): Promise<string> {
  return new Promise((resolve) => listenForSignals((signal) => resolve(`got ${signal}`), onHangup));
}

function stdinIsPipe(): boolean {
  try {
    const info = fstatSync(0);
    // Some runtimes give their children socket pairs for pipes.
    return info.isFIFO() || info.isSocket();
  } catch {
    return false;
  }
}

async function endOfStdin(): Promise<string> {
  const ignored = new Uint8Array(4096);
  while (await stdin.read(ignored).catch(() => null) !== null);
  return "stdin was closed (--allow-stdin-close keeps the node running)";
}
