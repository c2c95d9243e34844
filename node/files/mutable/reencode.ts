// Writes a mutable file's content again under the gateway's encoding. No cap holds k or N, so its caps stay.

import { equalBytes } from "../../../base/bytes.ts";
import { Cipher } from "../../../core/aes.ts";
import type { MutableCap } from "../../../core/caps.ts";
import { dataKeyOf } from "../../../core/hashes.ts";
import type { ReadKey } from "../../../core/keys.ts";
import type { Source } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import { inTurn } from "./file.ts";
import { WriteConflict } from "./replacement.ts";
import { copyVersion, type StreamedContent } from "./streamed.ts";
import { publishSuccessor } from "./succession.ts";
import { Survey } from "./survey.ts";

/** It has to have all its shares, and keeps their number if that is the larger. */
export function reencodeMutable(
  context: Context,
  cap: MutableCap,
  signal?: AbortSignal,
): Promise<void> {
  return inTurn(context, cap, async () => {
    const survey = await Survey.take(context, cap, "check", signal);
    const holding = survey.requireBest();
    // Either may be a writer at work, and this write is not worth a race.
    const isContested = survey.holdings.some(({ prefix, version }) =>
      version.sequenceNumber >= holding.version.sequenceNumber &&
      !equalBytes(prefix, holding.prefix)
    );
    if (isContested || holding.distinct < holding.version.shape.total) {
      throw new WriteConflict(false);
    }
    await using cleanup = new AsyncDisposableStack();
    const copy = await copyVersion(context, { survey, holding, signal }, cleanup);
    const content = "trees" in copy.content ? decrypting(copy.content, cap.readKey!) : copy.content;
    const encoding = context.client;
    await publishSuccessor(context, copy, content, { encoding, isChange: true, signal });
  });
}

/** Segments are a multiple of k long, so another k cuts the plaintext in other places. */
function decrypting({ trees: { shape }, segments }: StreamedContent, readKey: ReadKey): Source {
  return {
    size: shape.size,
    async read(offset, into) {
      while (into.length > 0) {
        const { salt, ciphertext } = await segments(Math.floor(offset / shape.segmentSize));
        const from = offset % shape.segmentSize;
        const piece = ciphertext.subarray(from, from + into.length);
        into.set(await new Cipher(dataKeyOf(salt, readKey)).apply(piece, from));
        [offset, into] = [offset + piece.length, into.subarray(piece.length)];
      }
    },
  };
}
