// The server's end of a batch. Its calls run side by side, so the store commits them as one group.

import { type Clock, settlesWithin } from "../../../base/clock.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { Log } from "../../../base/log.ts";
import { failureOf } from "../../net/http/server.ts";
import { checkAtMost } from "../limits.ts";
import type { Storage } from "../storage.ts";
import { ASK_ALONE, MAX_BATCH_ANSWER_SIZE, MAX_BATCH_CALLS, methodNamed } from "./batch.ts";
import { asArray, asBytes, decodeCbor, encodeCbor } from "./cbor.ts";

/** One call that waits, as behind a large write to its file, holds up the others this long. */
const HOLD_UP_MILLISECONDS = 500;
const ALONE = [ASK_ALONE, null];

class AnswerFull extends Error {}

/** The answer has `[status, result or message]` for each call. */
export async function serveBatch(
  storage: Storage,
  request: Uint8Array,
  clock: Clock,
  log: Log,
): Promise<Uint8Array> {
  const calls = asArray(decodeCbor(request), "a batch");
  checkAtMost("the number of calls in a batch", calls.length, MAX_BATCH_CALLS);
  let room = MAX_BATCH_ANSWER_SIZE / 2;
  const spend = (bytes: number): void => {
    if ((room -= bytes) < 0) throw new AnswerFull();
  };
  const answers: unknown[] = calls.map(() => ALONE);
  const running = calls.map(async (call, i) => {
    try {
      const [name, index, ...args] = asArray(call, "a call");
      const method = methodNamed(name);
      const storageIndex = asBytes(index, "a storage index") as StorageIndex;
      if (method) answers[i] = [200, await method.serve(storage, storageIndex, args, spend)];
    } catch (error) {
      if (error instanceof AnswerFull) return;
      const { status, message } = failureOf(error, log);
      answers[i] = [status, message];
    }
  });
  // While none has finished, it is the disk that is slow, and asking again would not help.
  await Promise.race(running.length > 0 ? running : [undefined]);
  if (running.length > 1) await settlesWithin(clock, HOLD_UP_MILLISECONDS, Promise.all(running));
  return encodeCbor(answers);
}
