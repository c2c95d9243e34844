// A request's arguments, each checked as it is asked for.

import { strictTextOf } from "../../../../base/bytes.ts";
import type { MutableFormat } from "../../../../core/caps.ts";
import { TahoeError } from "../../../../base/errors.ts";
import type { Replace } from "../../../tree/tree.ts";
import type { Field } from "./url.ts";

export class Arguments {
  readonly #fields: readonly Field[];

  /** The first of a name counts, so the query goes before the form. */
  constructor(fields: readonly Field[]) {
    this.#fields = fields;
  }

  text(name: string): string | undefined {
    const bytes = this.#bytes(name);
    return bytes && strictTextOf(bytes, `${name}=`);
  }

  required(name: string): string {
    const text = this.text(name);
    if (!text) throw new TahoeError("usage", `${name}= is required`);
    return text;
  }

  flag(name: string, byDefault = false): boolean {
    const text = this.text(name);
    if (text === undefined) return byDefault;
    if (/^(true|t|1|on)$/i.test(text)) return true;
    if (/^(false|f|0|off)$/i.test(text)) return false;
    throw invalid(name, text, "true or false");
  }

  wholeNumber(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return;
    if (!/^\s*\d{1,15}\s*$/.test(text)) throw invalid(name, text, "a whole number, 0 or more");
    return Number(text);
  }

  /** A child's name, in the encoding that `_charset=` gives. */
  childName(name: string): string | undefined {
    const [bytes, charset] = [this.#bytes(name), this.text("_charset")];
    if (!bytes || !charset) return this.text(name);
    try {
      return new TextDecoder(charset, { fatal: true, ignoreBOM: true }).decode(bytes);
    } catch {
      throw new TahoeError("malformed", `${name}= is not text in ${JSON.stringify(charset)}`);
    }
  }

  get t(): string {
    return this.text("t")?.trim() ?? "";
  }

  get replace(): Replace {
    return this.text("replace")?.toLowerCase() === "only-files"
      ? "only-files"
      : this.flag("replace", true);
  }

  get format(): "CHK" | MutableFormat | undefined {
    const text = this.text("format");
    if (!text) return undefined;
    const format = text.toUpperCase();
    if (format === "CHK" || format === "SDMF" || format === "MDMF") return format;
    throw new TahoeError("usage", `Unknown format: ${JSON.stringify(text)}`, {
      hint: "the formats are CHK, SDMF and MDMF",
    });
  }

  get privateKey(): Uint8Array | undefined {
    const text = this.text("private-key");
    if (text === undefined) return undefined;
    try {
      return Uint8Array.fromBase64(text.replace(/[+ ]/g, "-").replaceAll("/", "_"), {
        alphabet: "base64url",
      });
    } catch {
      throw new TahoeError("malformed", "private-key= is not URL-safe base64");
    }
  }

  #bytes(name: string): Uint8Array | undefined {
    return this.#fields.find(([given]) => given === name)?.[1];
  }
}

function invalid(name: string, text: string, wanted: string): TahoeError {
  return new TahoeError("usage", `invalid ${name}= argument: ${JSON.stringify(text)}`, {
    hint: `it must be ${wanted}`,
  });
}
