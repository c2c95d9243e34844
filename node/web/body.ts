// Request and response bodies as the streams of chunks that file operations take and give.

import { discard } from "../../core/bytes.ts";
import { messageOf, TahoeError } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { redact } from "../../core/redact.ts";
import { isCancellation } from "../files/records/transfer.ts";

/** A body that is cut off fails, so that half a file is never stored as if it were whole. */
export async function* chunksOf(request: Request): AsyncGenerator<Uint8Array> {
  if (!request.body) return;
  const reader = request.body.getReader();
  const expected = request.headers.get("content-length");
  let received = 0;
  while (true) {
    const { done, value } = await reader.read().catch((cause) => {
      throw new TahoeError("malformed", "the request's body was cut off", { cause });
    });
    if (done) break;
    received += value.length;
    yield value;
    discard(value);
  }
  if (expected !== null && received < Number(expected)) {
    throw new TahoeError("malformed", "the request's body was cut off");
  }
}

/**
 * Waits for the first chunk, so that an early failure can still be a proper error response.
 * A later one breaks the connection: error text must never follow part of a file.
 */
export async function streamOf(
  chunks: AsyncGenerator<Uint8Array>,
  log: Log,
): Promise<ReadableStream<Uint8Array>> {
  let first: IteratorResult<Uint8Array> | undefined = await chunks.next();
  return new ReadableStream({
    async pull(controller) {
      try {
        const { done, value } = first ?? await chunks.next();
        first = undefined;
        if (done) controller.close();
        else controller.enqueue(value);
      } catch (error) {
        if (!isCancellation(error)) {
          log("warning", redact(`a download failed: ${messageOf(error)}`));
        }
        // Ending short of Content-Length breaks the connection too, and the runtime prints no trace.
        controller.close();
      }
    },
    async cancel() {
      await chunks.return(undefined);
    },
  }, { highWaterMark: 0 });
}
