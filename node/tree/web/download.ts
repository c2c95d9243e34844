// Fetches a file's content through a gateway, and passes on nothing else.

import { concat, equalBytes, NO_BYTES, textOf, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { type Gateway, textOfBody } from "./client.ts";
import type { Progress } from "../../../cli/terminal/progress.ts";

/** Python's gateway ends a failed download with these words, in place of the file's next bytes. */
const PYTHON_FAILURE = utf8("problem during download\n");

interface DownloadOptions {
  /** The file's size, where its cap or directory entry gives one. */
  readonly size?: number;
  readonly progress?: Progress;
  readonly signal?: AbortSignal;
}

/** Each piece is valid until the next is asked for. It throws unless the whole file arrived. */
export async function* download(
  gateway: Gateway,
  route: string,
  { size, progress, signal }: DownloadOptions = {},
): AsyncGenerator<Uint8Array> {
  using answer = await gateway.request("GET", route, { signal, last: true });
  const expected = size ?? answer.length;
  if (answer.length !== undefined) checkLength(answer.length, expected);
  const fromPython = answer.headers.get("server")?.startsWith("Twisted");
  let held = NO_BYTES;
  let received = 0;
  progress?.update(0, expected);
  for await (const piece of answer.body) {
    received += piece.length;
    progress?.update(received, expected);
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
  checkLength(received, expected);
  if (equalBytes(held, PYTHON_FAILURE)) {
    // The file really ends so, or the words have filled the gap exactly. Asked for just that end,
    // the gateway has time to refuse.
    const headers = { Range: `bytes=${received - held.length}-` };
    using end = await gateway.request("GET", route, { headers, signal, last: true });
    if (await textOfBody(end, held.length) !== textOf(held)) {
      throw new TahoeError("unrecoverable", "the gateway failed just before the end of the file");
    }
  }
  yield held;
}

function checkLength(found: number, expected: number | undefined): void {
  if (expected === undefined || found === expected) return;
  throw new TahoeError("corrupt", `the gateway gave ${found} bytes, and the file has ${expected}`);
}
