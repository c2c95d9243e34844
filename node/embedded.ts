// A running node as the library shows it: caps are strings, and content is streams.

import { formatCap, parseCap } from "../core/caps.ts";
import { TahoeError } from "../base/errors.ts";
import { uploadImmutable } from "./files/immutable/upload.ts";
import { openFile } from "./files/read.ts";
import type { RunningNode } from "./node.ts";

export interface EmbeddedNode extends AsyncDisposable {
  /** The web API's root, if the node has one. */
  readonly webUrl?: string;
  /** Stores an immutable file and resolves to its cap. */
  put(
    content: Uint8Array | AsyncIterable<Uint8Array>,
    options?: { readonly signal?: AbortSignal },
  ): Promise<string>;
  /** A file's content, or part of it. Every byte has been checked; a failure errors the stream. */
  get(
    cap: string,
    options?: { readonly offset?: number; readonly length?: number; readonly signal?: AbortSignal },
  ): ReadableStream<Uint8Array>;
  stop(): Promise<void>;
}

export function embed({ webUrl, files, stop }: RunningNode): EmbeddedNode {
  async function* read(
    text: string,
    { offset = 0, length = Infinity, signal }: Parameters<EmbeddedNode["get"]>[1] = {},
  ): AsyncGenerator<Uint8Array> {
    const cap = parseCap(text);
    if (cap.isDirectory) throw new TahoeError("usage", "the cap is that of a directory");
    const file = await openFile(files, cap, signal);
    const size = Math.min(length, Math.max(0, file.size - offset));
    if (![offset, size].every((count) => Number.isSafeInteger(count) && count >= 0)) {
      throw new TahoeError("usage", "offset and length must be whole numbers of bytes");
    }
    yield* file.read({ offset, size }, signal);
  }

  return {
    webUrl,
    async put(content, { signal } = {}) {
      const chunks = content instanceof Uint8Array ? [content] : content;
      return formatCap(await uploadImmutable(files, chunks, signal));
    },
    get: (cap, options) => ReadableStream.from(read(cap, options)),
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
