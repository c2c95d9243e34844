// A directory's content: a netstring for each link, holding its name, read cap, sealed write cap and
// metadata. A link is decoded only when it is asked for, and written back as it came unless changed.

import { createHash } from "node:crypto";
import { applyCipher } from "../aes.ts";
import {
  compareBytes,
  concat,
  equalBytes,
  NO_BYTES,
  strictTextOf,
  textOf,
  utf8,
} from "../../base/bytes.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { type Cap, type ChkCap, formatCap, isMutable, type LiteralCap } from "../caps.ts";
import { childKeyOf, childSaltOf } from "../hashes.ts";
import { HASH_SIZE, KEY_SIZE, type WriteKey } from "../keys.ts";
import { netstring, readNetstring } from "../netstring.ts";
import { isRecord, type Metadata, parseExactJson, pythonJson } from "./metadata.ts";
import { capTextsOf, type Target, targetOf } from "./target.ts";

export interface Link {
  readonly target: Target;
  readonly metadata: Metadata;
}

/** Without a write key, a mutable directory's links are all read-only. */
export interface Access {
  readonly isImmutable: boolean;
  readonly writeKey?: WriteKey;
}

interface Entry {
  readonly sortKey: Uint8Array;
  /** With its framing. */
  readonly packed: Uint8Array;
  /** Once it has been asked for. */
  link?: Link;
}

export class Listing {
  readonly #access: Access;
  #entries = new Map<string, Entry>();
  /** Each name that has been changed, in order, with what it held before. */
  readonly #undo: [string, Entry | undefined][] = [];

  static of(cap: Cap, content?: Uint8Array): Listing {
    const access = isMutable(cap)
      ? { isImmutable: false, writeKey: cap.writeKey }
      : { isImmutable: true };
    return new Listing(access, content);
  }

  constructor(access: Access, content: Uint8Array = NO_BYTES) {
    this.#access = access;
    try {
      for (let at = 0; at < content.length;) {
        const [body, next] = readNetstring(content, at);
        const [sortKey] = fieldsOf(body);
        const name = strictTextOf(sortKey, "a name").normalize("NFC");
        this.#entries.set(name, { sortKey, packed: content.subarray(at, next) });
        at = next;
      }
    } catch (cause) {
      if (!isKind(cause, "malformed")) throw cause;
      throw new TahoeError("malformed", `the file is not a directory: ${cause.message}`, { cause });
    }
  }

  /** Undefined too for a link that breaks the directory's rules. Such a link is kept, but not shown. */
  get(name: string): Link | undefined {
    const entry = this.#entries.get(name.normalize("NFC"));
    if (!entry || entry.link) return entry?.link;
    const { isImmutable, writeKey } = this.#access;
    const [, readCap, sealed, metadata] = fieldsOf(readNetstring(entry.packed, 0)[0]);
    const writeCap = writeKey ? unseal(writeKey, sealed) : NO_BYTES;
    try {
      const texts = { writeCap: textOf(writeCap).trimEnd(), readCap: textOf(readCap).trimEnd() };
      return entry.link = { target: targetOf(texts, isImmutable), metadata: metadataIn(metadata) };
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
    }
  }

  /** In the order stored, which is that of the names. */
  *[Symbol.iterator](): IterableIterator<[name: string, Link]> {
    for (const name of this.#entries.keys()) {
      const link = this.get(name);
      if (link) yield [name, link];
    }
  }

  set(name: string, { target, metadata }: Link): void {
    if (!name.isWellFormed()) throw new TahoeError("malformed", "a name is not valid Unicode");
    const { isImmutable, writeKey } = this.#access;
    const { writeCap = "", readCap = "" } = capTextsOf(target);
    if (isImmutable) targetOf({ writeCap, readCap }, true);
    // The slot itself makes the claim.
    const stored = readCap.replace(isImmutable ? /^(?:ro|imm)\./ : /^ro\./, "");
    const normal = name.normalize("NFC");
    const sortKey = utf8(normal);
    const sealed = writeKey ? seal(writeKey, utf8(writeCap)) : NO_BYTES;
    const fields = [sortKey, stored, sealed, pythonJson(metadata)];
    this.#change(normal, { sortKey, packed: netstring(concat(fields.map(netstring))) });
  }

  /** Gives a link that is there another immutable target, and keeps every other byte of it. */
  retarget(name: string, target: ChkCap | LiteralCap): void {
    const normal = name.normalize("NFC");
    const { sortKey, packed } = this.#entries.get(normal)!;
    const [body] = readNetstring(packed, 0);
    let metadataAt = 0;
    for (let field = 0; field < 3; field++) metadataAt = readNetstring(body, metadataAt)[1];
    const { writeKey } = this.#access;
    const fields = [sortKey, formatCap(target), writeKey ? seal(writeKey, NO_BYTES) : NO_BYTES];
    const changed = concat([...fields.map(netstring), body.subarray(metadataAt)]);
    this.#change(normal, { sortKey, packed: netstring(changed) });
  }

  delete(name: string): void {
    this.#change(name.normalize("NFC"), undefined);
  }

  copy(): Listing {
    const copy = new Listing(this.#access);
    copy.#entries = new Map(this.#entries);
    return copy;
  }

  get isChanged(): boolean {
    return this.#undo.length > 0;
  }

  /** Whether every name that was changed here holds the very same in `other`. */
  hasChangesIn(other: Listing): boolean {
    return this.isChanged && this.#undo.every(([name]) => {
      const [ours, theirs] = [this, other].map((one) => one.#entries.get(name)?.packed ?? NO_BYTES);
      return equalBytes(ours, theirs);
    });
  }

  /** If `edit` throws, what it changed is undone. */
  allOrNothing<Result>(edit: () => Result): Result {
    const mark = this.#undo.length;
    try {
      return edit();
    } catch (error) {
      for (const [name, entry] of this.#undo.splice(mark).reverse()) this.#put(name, entry);
      throw error;
    }
  }

  pack(): Uint8Array {
    const entries = [...this.#entries.values()].sort((a, b) => compareBytes(a.sortKey, b.sortKey));
    return concat(entries.map(({ packed }) => packed));
  }

  #change(name: string, entry: Entry | undefined): void {
    this.#undo.push([name, this.#entries.get(name)]);
    this.#put(name, entry);
  }

  #put(name: string, entry: Entry | undefined): void {
    if (entry) this.#entries.set(name, entry);
    else this.#entries.delete(name);
  }
}

function fieldsOf(body: Uint8Array): Uint8Array[] {
  const fields = [];
  for (let at = 0, field; fields.length < 4; fields.push(field)) {
    [field, at] = readNetstring(body, at);
  }
  return fields;
}

/** Metadata that does not parse must not hide its file. */
function metadataIn(bytes: Uint8Array): Metadata {
  try {
    const metadata = parseExactJson(textOf(bytes));
    return isRecord(metadata) ? metadata : {};
  } catch {
    return {};
  }
}

function seal(writeKey: WriteKey, writeCap: Uint8Array): Uint8Array {
  const salt = childSaltOf(writeCap);
  const key = childKeyOf(salt, writeKey);
  const sealed = concat([salt, applyCipher(key, writeCap)]);
  // Old readers check this. It is like HMAC, but its key is not padded.
  const keyed = (mask: number, bytes: Uint8Array): Uint8Array =>
    createHash("sha256").update(key.map((byte) => byte ^ mask)).update(bytes).digest();
  return concat([sealed, keyed(0x5c, keyed(0x36, sealed))]);
}

/** The directory's signature covers the field, so its own check adds nothing. */
function unseal(writeKey: WriteKey, sealed: Uint8Array): Uint8Array {
  if (sealed.length <= KEY_SIZE + HASH_SIZE) return NO_BYTES;
  const key = childKeyOf(sealed.subarray(0, KEY_SIZE), writeKey);
  return applyCipher(key, sealed.subarray(KEY_SIZE, -HASH_SIZE));
}
