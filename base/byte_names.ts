// A local name is any bytes. Here it is a string: UTF-8 is decoded, and each other byte becomes a lone
// surrogate, U+DC80 to U+DCFF, as in Python. Nothing is lost, and joining or comparing needs no care.

import { concat, utf8 } from "./bytes.ts";

const ESCAPE_BASE = 0xdc00;
/** With the `u` flag, half of a pair does not match. */
const ESCAPES = /([\udc80-\udcff])/gu;
const DECODER = new TextDecoder("utf-8", { ignoreBOM: true });

export function nameOfBytes(bytes: Uint8Array): string {
  const text = DECODER.decode(bytes);
  if (!text.includes("\ufffd")) return text;
  let name = "";
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at];
    const piece = bytes.subarray(
      at,
      at + (lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4),
    );
    const character = DECODER.decode(piece);
    const isValid = !character.includes("\ufffd") || piece.toHex() === "efbfbd";
    name += isValid ? character : String.fromCharCode(ESCAPE_BASE + lead);
    at += isValid ? piece.length : 1;
  }
  return name;
}

export function bytesOfName(name: string): Uint8Array {
  if (name.isWellFormed()) return utf8(name);
  const parts = name.split(ESCAPES);
  return concat(parts.map((part, i) => i % 2 ? Uint8Array.of(byteOf(part)) : utf8(part)));
}

/** As text, with `prefix` and two hex digits for each byte that is not UTF-8. */
export function spelledOut(name: string, prefix = "\\x"): string {
  return name.replace(ESCAPES, (escape) => prefix + byteOf(escape).toString(16));
}

/** Text that gives the same bytes back: `%` and what is not UTF-8 are written as in a URL. */
export function percentEncoded(name: string): string {
  return spelledOut(name.replaceAll("%", "%25"), "%");
}

export function percentDecoded(text: string): string {
  if (!text.includes("%") && text.isWellFormed()) return text;
  const parts = text.split(/%([\da-f]{2})/i);
  return nameOfBytes(concat(parts.map((part, i) => i % 2 ? Uint8Array.fromHex(part) : utf8(part))));
}

function byteOf(escape: string): number {
  return escape.charCodeAt(0) - ESCAPE_BASE;
}
