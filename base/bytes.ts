import { TahoeError } from "./errors.ts";

declare const brand: unique symbol;
/** Bytes that the type checker keeps apart from other bytes. */
export type Branded<Name extends string> = Uint8Array & { readonly [brand]: Name };

export const NO_BYTES: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const lenientDecoder = new TextDecoder("utf-8", { ignoreBOM: true });
const strictDecoder = new TextDecoder("utf-8", { ignoreBOM: true, fatal: true });

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

/** For display: bytes that are not UTF-8 become U+FFFD. */
export function textOf(bytes: Uint8Array): string {
  return lenientDecoder.decode(bytes);
}

export function strictTextOf(bytes: Uint8Array, what: string): string {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    throw new TahoeError("malformed", `${what} is not UTF-8`);
  }
}

export function totalLength(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(totalLength(parts));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** Takes the same time wherever the bytes differ, so it is safe for secrets. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= a[i] ^ b[i];
  return difference === 0;
}

export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a[i] !== b[i]) return a[i] - b[i];
  }
  return a.length - b.length;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function randomBytes(length: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(length));
}

export interface Sink {
  /** It may take only the first bytes, and says how many. */
  write(bytes: Uint8Array): Promise<number>;
}

export async function writeAll(sink: Sink, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) done += await sink.write(bytes.subarray(done));
}

/** Frees a buffer that nothing else uses, sooner than the collector would. It reads as empty after. */
export function discard(bytes: Uint8Array): void {
  (bytes.buffer as ArrayBuffer).transfer(0);
}

/** In how many places the two have the same byte. */
export function equalBytesCount(a: Uint8Array, b: Uint8Array): number {
  return a.reduce((count, byte, i) => count + Number(byte === b[i]), 0);
}

/** All of `content`. `checkSize` sees the size so far, and throws when that is too much. */
export async function collect(
  content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  checkSize: (size: number) => void,
): Promise<Uint8Array> {
  const chunks = [];
  let size = 0;
  for await (const chunk of content) {
    checkSize(size += chunk.length);
    chunks.push(chunk.slice());
  }
  return concat(chunks);
}
