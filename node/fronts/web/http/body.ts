// Request and response bodies as the streams of chunks that file operations take and give.

import { collect, discard } from "../../../../base/bytes.ts";
import { messageOf, TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { redact } from "../../../../core/redact.ts";
import { isCancellation } from "../../../transfers/transfer.ts";
import type { Content } from "../../../tree/tree.ts";

/** A body that is cut off fails, so that half a file is never stored as if it were whole. */
export async function* chunksOf(request: Request): AsyncGenerator<Uint8Array> {
  if (!request.body) return;
  const reader = request.body.getReader();
  // A body that is neither read nor cancelled keeps its socket open.
  using _ = { [Symbol.dispose]: () => void reader.cancel().catch(() => {}) };
  const expected = declaredSizeOf(request) ?? 0;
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
  if (received < expected) {
    throw new TahoeError("malformed", "the request's body was cut off");
  }
}

/** What `Content-Length` says, if anything. */
export function declaredSizeOf(request: Request): number | undefined {
  const length = request.headers.get("content-length");
  return length === null ? undefined : Number(length);
}

/** One that is declared to be over `limit` is refused unread. */
export async function wholeOf(
  { content, size = 0 }: { readonly content: Content; readonly size?: number },
  what: string,
  limit: number,
): Promise<Uint8Array> {
  const checkSize = sizeLimit(what, limit);
  checkSize(size);
  return await collect(content, checkSize);
}

export function contentOf(request: Request): { content: Content; size?: number } {
  return { content: chunksOf(request), size: declaredSizeOf(request) };
}

export function sizeLimit(what: string, limit: number): (size: number) => void {
  return (size) => {
    if (size > limit) throw new TahoeError("too-large", `${what} can be ${limit} bytes at most`);
  };
}

/**
 * Waits for the first chunk, so that an early failure can still be a proper error response.
 * A later one ends the body short of its Content-Length, which breaks the connection: error text
 * must never follow part of a file. Each chunk must have its buffer to itself.
 */
export async function streamOf(
  chunks: AsyncGenerator<Uint8Array>,
  log: Log,
): Promise<ReadableStream<Uint8Array>> {
  let first: IteratorResult<Uint8Array> | undefined = await chunks.next();
  let sent: Uint8Array | undefined;
  let isCancelled = false;
  return new ReadableStream({
    async pull(controller) {
      // The server has taken its own hold on the last chunk by the time it asks for another.
      if (sent) discard(sent);
      const next = first ?? await chunks.next().catch((error) => {
        if (!isCancellation(error)) {
          log("warning", redact(`a download failed: ${messageOf(error)}`));
        }
      });
      first = undefined;
      if (isCancelled) return;
      if (!next || next.done) controller.close();
      else controller.enqueue(sent = next.value);
    },
    async cancel() {
      isCancelled = true;
      await chunks.return(undefined);
    },
  }, { highWaterMark: 0 });
}
