import { createCipheriv, createHash } from "node:crypto";
import { concat } from "../../base/bytes.ts";

/** Bytes that look random and are the same for the same seed. */
export function seededBytes(seed: string | number, length: number): Uint8Array {
  const key = createHash("sha256").update(String(seed)).digest();
  const cipher = createCipheriv("aes-256-ctr", key, new Uint8Array(16));
  return new Uint8Array(cipher.update(new Uint8Array(length)));
}

export async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  return concat(await Array.fromAsync(chunks));
}

/** Compares without printing megabytes when it fails. */
export function assertSameBytes(actual: Uint8Array, expected: Uint8Array, what = "content"): void {
  if (Buffer.compare(actual, expected) === 0) return;
  const first = actual.findIndex((byte, i) => byte !== expected[i]);
  throw new Error(
    `${what} differs: ${actual.length} bytes against ${expected.length}, first at ${first}`,
  );
}
