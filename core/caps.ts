// Caps: the strings that find, check and decrypt a file. A weaker cap is the same with a key left out.

import { fromBase32, toBase32 } from "./base32.ts";
import { TahoeError } from "../base/errors.ts";
import { mutableStorageIndexOf, readKeyOf, storageIndexOf } from "./hashes.ts";
import { HASH_SIZE, KEY_SIZE, type ReadKey, type StorageIndex, type WriteKey } from "./keys.ts";

/** A file so small that it is its own cap. */
export interface LiteralCap {
  readonly format: "LIT";
  readonly isDirectory: boolean;
  readonly data: Uint8Array;
}

export interface ChkCap {
  readonly format: "CHK";
  readonly isDirectory: boolean;
  readonly storageIndex: StorageIndex;
  readonly readKey?: ReadKey;
  readonly extensionHash: Uint8Array;
  readonly needed: number;
  readonly total: number;
  readonly size: number;
}

export type MutableFormat = "SDMF" | "MDMF";

export interface MutableCap {
  readonly format: MutableFormat;
  readonly isDirectory: boolean;
  readonly storageIndex: StorageIndex;
  readonly readKey?: ReadKey;
  readonly writeKey?: WriteKey;
  /** The hash of the file's public key. */
  readonly fingerprint: Uint8Array;
}

export type Cap = LiteralCap | ChkCap | MutableCap;

export const MAX_SHARES = 256;
/** Only a literal directory comes near this. */
export const MAX_CAP_LENGTH = 65536;

type Authority = "write" | "read" | "verify";
type CapType = readonly [name: string, Cap["format"], isDirectory: boolean, Authority];

const CAP_TYPES: readonly CapType[] = [
  ["LIT", "LIT", false, "read"],
  ["CHK", "CHK", false, "read"],
  ["CHK-Verifier", "CHK", false, "verify"],
  ["SSK", "SDMF", false, "write"],
  ["SSK-RO", "SDMF", false, "read"],
  ["SSK-Verifier", "SDMF", false, "verify"],
  ["MDMF", "MDMF", false, "write"],
  ["MDMF-RO", "MDMF", false, "read"],
  ["MDMF-Verifier", "MDMF", false, "verify"],
  ["DIR2-LIT", "LIT", true, "read"],
  ["DIR2-CHK", "CHK", true, "read"],
  ["DIR2-CHK-Verifier", "CHK", true, "verify"],
  ["DIR2", "SDMF", true, "write"],
  ["DIR2-RO", "SDMF", true, "read"],
  ["DIR2-Verifier", "SDMF", true, "verify"],
  ["DIR2-MDMF", "MDMF", true, "write"],
  ["DIR2-MDMF-RO", "MDMF", true, "read"],
  ["DIR2-MDMF-Verifier", "MDMF", true, "verify"],
];

export function authorityOf(cap: Cap): Authority {
  if ("writeKey" in cap && cap.writeKey) return "write";
  return cap.format === "LIT" || cap.readKey ? "read" : "verify";
}

export function isMutable(cap: Cap): cap is MutableCap {
  return cap.format === "SDMF" || cap.format === "MDMF";
}

export function readOnlyOf<C extends Cap>(cap: C): C {
  return isMutable(cap) ? { ...cap, writeKey: undefined } : cap;
}

export function verifierOf<C extends ChkCap | MutableCap>(cap: C): C {
  return { ...readOnlyOf(cap), readKey: undefined };
}

/** Fails as `unsupported` for a type that a later release may define, and otherwise as `malformed`. */
export function parseCap(text: string): Cap {
  if (text.length > MAX_CAP_LENGTH) throw malformed("it is too long");
  const [scheme, name, ...fields] = text.split(":");
  if (scheme !== "URI") throw malformed('it does not start with "URI:"');
  const type = CAP_TYPES.find(([known]) => known === name);
  if (!type) throw new TahoeError("unsupported", "the cap is of an unknown type");
  const [, format, isDirectory, authority] = type;

  const fieldCount = { LIT: 1, CHK: 5, SDMF: 2, MDMF: 2 }[format];
  // MDMF caps may end in hints, which nothing needs.
  if (fields.length < fieldCount || (fields.length > fieldCount && format !== "MDMF")) {
    throw malformed(`a ${name} cap has ${fieldCount} fields, and this has ${fields.length}`);
  }
  if (format === "LIT") return { format, isDirectory, data: bytesField(fields[0], "content") };

  const key = bytesField(fields[0], "key", KEY_SIZE);
  const hash = bytesField(fields[1], "hash", HASH_SIZE);
  const writeKey = authority === "write" ? key as WriteKey : undefined;
  const readKey = writeKey
    ? readKeyOf(writeKey)
    : authority === "read"
    ? key as ReadKey
    : undefined;
  const indexOf = format === "CHK" ? storageIndexOf : mutableStorageIndexOf;
  const storageIndex = readKey ? indexOf(readKey) : key as StorageIndex;
  if (format !== "CHK") {
    return { format, isDirectory, storageIndex, readKey, writeKey, fingerprint: hash };
  }

  const [needed, total, size] = fields.slice(2).map(numberField);
  if (size === 0) throw malformed("an empty file has no CHK cap");
  if (needed < 1 || needed > total || total > MAX_SHARES) {
    throw malformed(`no file is encoded as ${needed} of ${total} shares`);
  }
  return { format, isDirectory, storageIndex, readKey, extensionHash: hash, needed, total, size };
}

export function formatCap(cap: Cap): string {
  const authority = authorityOf(cap);
  const [name] = CAP_TYPES.find((type) =>
    type[1] === cap.format && type[2] === cap.isDirectory && type[3] === authority
  )!;
  if (cap.format === "LIT") return `URI:${name}:${toBase32(cap.data)}`;
  if (cap.format === "CHK") {
    const [key, hash] = [cap.readKey ?? cap.storageIndex, cap.extensionHash].map(toBase32);
    return `URI:${name}:${key}:${hash}:${cap.needed}:${cap.total}:${cap.size}`;
  }
  const key = cap.writeKey ?? cap.readKey ?? cap.storageIndex;
  return `URI:${name}:${toBase32(key)}:${toBase32(cap.fingerprint)}`;
}

function bytesField(text: string, what: string, length?: number): Uint8Array {
  const bytes = fromBase32(text, length);
  if (bytes) return bytes;
  const count = length ? `${Math.ceil(length * 8 / 5)} characters of ` : "";
  throw malformed(`its ${what} is not ${count}base32`);
}

function numberField(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw malformed("its share counts and size are not all numbers");
}

// The text itself is left out: most of a cap is still a secret.
function malformed(reason: string): TahoeError {
  return new TahoeError("malformed", `malformed cap: ${reason}`, {
    hint: "check that all of the cap was copied",
  });
}
