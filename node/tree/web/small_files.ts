// Many small files in one request, from a gateway that says that it takes such a request.

import { textOf } from "../../../base/bytes.ts";
import type { TahoeError } from "../../../base/errors.ts";
import { checkSmallFiles, MAX_SMALL_FILE_SIZE, openEach } from "../small_files.ts";
import type { Tree } from "../tree.ts";
import { contentOf, type Gateway, unexpected } from "./client.ts";
import { refusalOf } from "./refusal.ts";
import { brokenOff } from "./socket.ts";

/** From any other gateway, each file takes a connection. */
const GROUP_SIZE = 2;
const MAX_HEAD_LENGTH = 16;
const NEWLINE = 10;

export async function* readSmallFiles(
  tree: Tree,
  gateway: Gateway,
  caps: readonly string[],
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array | TahoeError> {
  if (!gateway.readsFiles) return yield* openEach(tree, caps, { groupSize: GROUP_SIZE, signal });
  checkSmallFiles(caps.length);
  // A cap with a space in it must not become two, and shift the answers that follow.
  const body = contentOf(caps.map((cap) => /^[!-~]+$/.test(cap) ? cap : "?").join("\n"));
  using answer = await gateway.request("POST", "uri?t=read-files", { body, signal });
  let left = caps.length;
  for await (const { status, bytes } of partsOf(answer.body)) {
    if (left-- === 0) throw unexpected("the files that were asked for");
    yield status === 200
      ? bytes
      : refusalOf({ status, reason: "", headers: new Map() }, textOf(bytes));
  }
  if (left > 0) throw brokenOff();
}

/** A part that is cut short is left out. */
export async function* partsOf(
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<{ status: number; bytes: Uint8Array }> {
  let head = "";
  let part: { status: number; bytes: Uint8Array } | undefined;
  let filled = 0;
  for await (const piece of pieces) {
    for (let at = 0; at < piece.length;) {
      if (part) {
        const taken = piece.subarray(at, at + part.bytes.length - filled);
        part.bytes.set(taken, filled);
        filled += taken.length;
        at += taken.length;
      } else if (piece[at++] !== NEWLINE && head.length < MAX_HEAD_LENGTH) {
        head += String.fromCharCode(piece[at - 1]);
      } else {
        const [, status, length] = (/^(\d{3}) (\d{1,9})$/.exec(head) ?? []).map(Number);
        if (!(length <= MAX_SMALL_FILE_SIZE)) throw unexpected("a series of small files");
        [head, part, filled] = ["", { status, bytes: new Uint8Array(length) }, 0];
      }
      if (part?.bytes.length !== filled) continue;
      yield part;
      part = undefined;
    }
  }
}
