// Standard streams that wait, even when the parent process has left them non-blocking.

import { sleep, systemClock } from "../../base/clock.ts";
import { systemCodeOf } from "../../base/errors.ts";

const RETRY_MS = 2;

export const stdin = {
  read: (buffer: Uint8Array): Promise<number | null> =>
    retryWhileBlocked(() => Deno.stdin.read(buffer)),
};

export const stdout = {
  write: (bytes: Uint8Array): Promise<number> => retryWhileBlocked(() => Deno.stdout.write(bytes)),
};

async function retryWhileBlocked<T>(action: () => Promise<T>): Promise<T> {
  while (true) {
    try {
      return await action();
    } catch (error) {
      if (systemCodeOf(error) !== "EAGAIN") throw error;
      await sleep(systemClock, RETRY_MS);
    }
  }
}
