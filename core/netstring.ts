// `LENGTH:BYTES,`, the framing inside hashes, directories and URI extension blocks.

import { utf8 } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

const COLON = 0x3a;
const COMMA = 0x2c;
const MAX_LENGTH_DIGITS = 15;

export function netstring(content: Uint8Array | string): Uint8Array {
  const bytes = typeof content === "string" ? utf8(content) : content;
  const digits = String(bytes.length);
  const framed = new Uint8Array(digits.length + bytes.length + 2);
  for (let i = 0; i < digits.length; i++) framed[i] = digits.charCodeAt(i);
  framed[digits.length] = COLON;
  framed.set(bytes, digits.length + 1);
  framed[framed.length - 1] = COMMA;
  return framed;
}

/** The netstring at `offset`, as a view, and where the next one starts. */
export function readNetstring(bytes: Uint8Array, offset: number): [Uint8Array, number] {
  let length = 0;
  let at = offset;
  while (at - offset < MAX_LENGTH_DIGITS && bytes[at] >= 0x30 && bytes[at] <= 0x39) {
    length = length * 10 + bytes[at++] - 0x30;
  }
  const end = at + 1 + length;
  if (at === offset || bytes[at] !== COLON || bytes[end] !== COMMA) {
    throw new TahoeError("malformed", `the netstring at byte ${offset} is malformed`);
  }
  return [bytes.subarray(at + 1, end), end + 1];
}
