// Fetches a file's content through a gateway, and passes on nothing else.

import { concat, equalBytes, NO_BYTES, textOf, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { rootAt } from "../locations.ts";
import type { OpenFile, OpenOptions } from "../tree.ts";
import { type Answer, type Gateway, textOfBody, unexpected } from "./client.ts";
import { GatewayError } from "./refusal.ts";
import { routeOf } from "./routes.ts";

/** Python's gateway ends a failed download with these words, in place of the file's next bytes. */
const PYTHON_FAILURE = utf8("problem during download\n");

type Span = { readonly offset: number; readonly size: number };
/** Without a span, all of the file. */
type Fetch = (span: Span | undefined, signal?: AbortSignal) => Promise<Answer>;

export async function openFile(
  gateway: Gateway,
  cap: string,
  { readsAll, signal }: OpenOptions,
): Promise<OpenFile> {
  const fetch: Fetch = (span, signal) => {
    const headers = span && { Range: `bytes=${span.offset}-${span.offset + span.size - 1}` };
    return gateway.request("GET", routeOf(rootAt(cap)), { headers, signal, last: true });
  };
  using held = new DisposableStack();
  // One byte, as Python's answer to HEAD has no tag, and no gateway's can say why it refuses.
  const first = held.use(
    await fetch(readsAll ? undefined : { offset: 0, size: 1 }, signal).catch((error) => {
      const isEmpty = error instanceof GatewayError && error.status === 416;
      return isEmpty ? fetch(undefined, signal) : Promise.reject(error);
    }),
  );
  const [tag, declared] = [first.header("etag"), sizeIn(first)];
  const size = Number(/URI:CHK:\w+:\w+:\d+:\d+:(\d{1,15})$/.exec(cap)?.[1] ?? declared);
  if (Number.isNaN(size)) throw unexpected("a file of a known size");
  checkLength(declared ?? size, size);
  let unread = readsAll ? first : undefined;
  if (unread) held.move();

  async function* read(span?: Span, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    if (span) checkSpan(span, size);
    if (span?.size === 0) return;
    using answer = unread ?? await fetch(span, signal);
    unread = undefined;
    if (answer.header("etag") !== tag || (sizeIn(answer) ?? size) !== size) {
      throw new TahoeError("conflict", "the file has changed since it was opened");
    }
    if (span && !answer.header("content-range")?.startsWith(`bytes ${span.offset}-`)) {
      throw unexpected("the range that was asked for");
    }
    yield* contentIn(answer, span ?? { offset: 0, size }, (end) => fetch(end, signal));
  }
  return { size, tag, read };
}

/** It throws unless all of `span` arrived. */
async function* contentIn(
  answer: Answer,
  { offset, size }: Span,
  fetch: Fetch,
): AsyncGenerator<Uint8Array> {
  const fromPython = answer.header("server")?.startsWith("Twisted");
  let held = NO_BYTES;
  let received = 0;
  for await (const piece of answer.body) {
    received += piece.length;
    if (!fromPython) {
      yield piece;
      continue;
    }
    // The last few bytes are released only when they are known not to be Python's words.
    const keep = PYTHON_FAILURE.length;
    const latest = piece.length >= keep ? piece : concat([held, piece]);
    if (latest === piece) yield held;
    yield latest.subarray(0, -keep);
    held = latest.slice(-keep);
  }
  checkLength(received, size);
  if (equalBytes(held, PYTHON_FAILURE)) {
    // The file really ends so, or the words have filled the gap exactly. Asked for just that end,
    // the gateway has time to refuse.
    using end = await fetch({ offset: offset + size - held.length, size: held.length });
    if (await textOfBody(end, held.length) !== textOf(held)) {
      throw new TahoeError("unrecoverable", "the gateway failed just before the end of the file");
    }
  }
  yield held;
}

/** Of the whole file. */
function sizeIn(answer: Answer): number | undefined {
  const total = /\/(\d{1,15})$/.exec(answer.header("content-range") ?? "")?.[1];
  return total === undefined ? answer.length : Number(total);
}

function checkSpan({ offset, size }: Span, fileSize: number): void {
  const isWhole = [offset, size].every((count) => Number.isSafeInteger(count) && count >= 0);
  if (isWhole && (size === 0 || offset + size <= fileSize)) return;
  throw new TahoeError(
    "usage",
    "offset and length must be whole numbers of bytes, within the file",
  );
}

function checkLength(found: number, expected: number): void {
  if (found === expected) return;
  throw new TahoeError("corrupt", `the gateway gave ${found} bytes, and the file has ${expected}`);
}
