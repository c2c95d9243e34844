// URLs, read as they were sent: `URL` would fold the names "." and "..", and mend bad UTF-8.

import { strictTextOf, textOf, utf8 } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";

export type Field = readonly [name: string, value: Uint8Array];

export interface Address {
  /** Decoded, and without the empty one that a final slash makes. */
  readonly segments: string[];
  readonly endsInSlash: boolean;
  readonly query: Field[];
}

export function parseAddress(url: string): Address {
  const [, path, query = ""] = /^(?:\w+:\/\/[^/?]*)?\/?([^?]*)(?:\?(.*))?$/s.exec(url)!;
  const segments = path.split("/").map((text) => strictTextOf(unescaped(text), "the URL's path"));
  const endsInSlash = segments.at(-1) === "";
  if (endsInSlash) segments.pop();
  if (segments.includes("")) {
    throw new TahoeError("usage", "the web API does not allow empty pathname components", {
      hint: "look for a double slash",
    });
  }
  return { segments, endsInSlash, query: parseFields(query) };
}

/** A query, or a URL-encoded form. As in Python, a semicolon separates fields too. */
export function parseFields(text: string): Field[] {
  return text.replaceAll("+", " ").split(/[&;]/).filter(Boolean).map((field) => {
    const [, name, value] = /^([^=]*)=?(.*)$/s.exec(field)!;
    return [textOf(unescaped(name)), unescaped(value)];
  });
}

/** Safe as a path segment, a query value, or in a header. */
export function escaped(text: string | Uint8Array): string {
  return Array.from(typeof text === "string" ? utf8(text) : text, (byte) => {
    const character = String.fromCharCode(byte);
    if (/[\w.~-]/.test(character)) return character;
    return `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  }).join("");
}

/** A percent sign that starts no escape stands for itself. */
function unescaped(text: string): Uint8Array {
  const bytes = utf8(text);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const digits = bytes[at] === 0x25 ? String.fromCharCode(bytes[at + 1], bytes[at + 2]) : "";
    const isEscape = /^[\da-f]{2}$/i.test(digits);
    bytes[length++] = isEscape ? parseInt(digits, 16) : bytes[at];
    if (isEscape) at += 2;
  }
  return bytes.subarray(0, length);
}
