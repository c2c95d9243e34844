import { fromBase32 } from "../../core/base32.ts";

/** Base32 as Python takes it from a file that a person wrote: any case, padding or spare bits. */
export function fromLenientBase32(text: string): Uint8Array | undefined {
  const digits = text.toLowerCase().replace(/={1,6}$/, "");
  if ([1, 3, 6].includes(digits.length % 8)) return undefined;
  const whole = fromBase32(digits.padEnd(Math.ceil(digits.length / 8) * 8, "a"));
  return whole?.slice(0, Math.floor(digits.length * 5 / 8));
}
