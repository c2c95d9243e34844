// Every tagged hash of the Tahoe-LAFS formats. A tag keeps one use of SHA-256d apart from all others.

import { createHash } from "node:crypto";
import { sha256 } from "@noble/hashes/sha2.js";
import type { TubId } from "./addresses.ts";
import { concat, totalLength, utf8 } from "../base/bytes.ts";
import { HASH_SIZE, KEY_SIZE, type ReadKey, type StorageIndex, type WriteKey } from "./keys.ts";
import { netstring } from "./netstring.ts";

/** Up to here JavaScript beats a native hash, each of which also holds memory until it is collected. */
const SHORT_SIZE = 256;

export class Hasher {
  readonly #inner = createHash("sha256");

  constructor(framedTag: Uint8Array) {
    this.#inner.update(framedTag);
  }

  update(bytes: Uint8Array): this {
    this.#inner.update(bytes);
    return this;
  }

  digest(size: number = HASH_SIZE): Uint8Array {
    return sha256(this.#inner.digest()).slice(0, size);
  }
}

/** Of its arguments, one after another. */
type Hash<Result> = (...parts: Uint8Array[]) => Result;
type PairHash<Result> = (first: Uint8Array, second: Uint8Array) => Result;

function tagged<Result extends Uint8Array = Uint8Array>(
  tag: string | Uint8Array,
  size = HASH_SIZE,
): Hash<Result> {
  const framed = netstring(tag);
  return (...parts) => {
    const hash = totalLength(parts) <= SHORT_SIZE
      ? sha256(sha256(concat([framed, ...parts]))).slice(0, size)
      : parts.reduce((hasher, part) => hasher.update(part), new Hasher(framed)).digest(size);
    return hash as Result;
  };
}

function taggedPair(tag: string, size?: number): PairHash<Uint8Array> {
  const hash = tagged(tag, size);
  return (first, second) => hash(netstring(first), netstring(second));
}

// Hash trees

const emptyLeaf = tagged("Merkle tree empty leaf");
export const emptyLeafHash = (leaf: number): Uint8Array => emptyLeaf(utf8(String(leaf)));
export const parentHash: PairHash<Uint8Array> = taggedPair("Merkle tree internal node");

// Immutable files

export const storageIndexOf: (key: ReadKey) => StorageIndex = tagged(
  "allmydata_immutable_key_to_storage_index_v1",
  KEY_SIZE,
);
export const blockHash: Hash<Uint8Array> = tagged("allmydata_encoded_subshare_v1");
export const segmentHash: Hash<Uint8Array> = tagged("allmydata_crypttext_segment_v1");
export const extensionHash: Hash<Uint8Array> = tagged("allmydata_uri_extension_v1");

export function ciphertextHasher(): Hasher {
  return new Hasher(netstring("allmydata_crypttext_v1"));
}

/** Fed the plaintext, its first 16 bytes are the file's key. */
export function convergenceHasher(
  secret: Uint8Array,
  { needed, total, segmentSize }: { needed: number; total: number; segmentSize: number },
): Hasher {
  return new Hasher(netstring(concat([
    utf8("allmydata_immutable_content_to_key_with_added_secret_v1+"),
    netstring(secret),
    netstring(`${needed},${total},${segmentSize}`),
  ])));
}

// Leases

type LeaseUse = "renewal" | "cancel";

const FILE_SECRETS = {
  renewal: taggedPair("allmydata_file_renewal_secret_v1"),
  cancel: taggedPair("allmydata_file_cancel_secret_v1"),
};
const BUCKET_SECRETS = {
  renewal: taggedPair("allmydata_bucket_renewal_secret_v1"),
  cancel: taggedPair("allmydata_bucket_cancel_secret_v1"),
};

export function clientSecretOf(use: LeaseUse, nodeSecret: Uint8Array): Uint8Array {
  // The format has the secret in the tag's place here.
  return tagged(nodeSecret)(utf8(`allmydata_client_${use}_secret_v1`));
}

export function fileSecretOf(
  use: LeaseUse,
  nodeSecret: Uint8Array,
  storageIndex: StorageIndex,
): Uint8Array {
  return FILE_SECRETS[use](clientSecretOf(use, nodeSecret), storageIndex);
}

/** One of the two secrets of a node's lease on one file at one server. */
export function leaseSecretOf(use: LeaseUse, fileSecret: Uint8Array, server: TubId): Uint8Array {
  return BUCKET_SECRETS[use](fileSecret, server);
}

// Mutable files

export const readKeyOf: (key: WriteKey) => ReadKey = tagged(
  "allmydata_mutable_writekey_to_readkey_v1",
  KEY_SIZE,
);
export const mutableStorageIndexOf: (key: ReadKey) => StorageIndex = tagged(
  "allmydata_mutable_readkey_to_storage_index_v1",
  KEY_SIZE,
);
export const writeKeyOf: (privateKey: Uint8Array) => WriteKey = tagged(
  "allmydata_mutable_privkey_to_writekey_v1",
  KEY_SIZE,
);
export const fingerprintOf: Hash<Uint8Array> = tagged("allmydata_mutable_pubkey_to_fingerprint_v1");
export const dataKeyOf: (salt: Uint8Array, key: ReadKey) => Uint8Array = taggedPair(
  "allmydata_mutable_readkey_to_datakey_v1",
  KEY_SIZE,
);

/** It makes every write enabler of a file, and gives no way to read or sign it. */
export const enablerSeedOf: (key: WriteKey) => Uint8Array = tagged(
  "allmydata_mutable_writekey_to_write_enabler_master_v1",
);
const writeEnabler = taggedPair(
  "allmydata_mutable_write_enabler_master_and_nodeid_to_write_enabler_v1",
);

/** Each server gets its own, so none can change the shares on another. */
export function writeEnablerOf(seed: Uint8Array, server: TubId): Uint8Array {
  return writeEnabler(seed, server);
}

// Directories

export const childSaltOf: Hash<Uint8Array> = tagged(
  "allmydata_dirnode_child_rwcap_to_salt_v1",
  KEY_SIZE,
);
export const childKeyOf: (salt: Uint8Array, key: WriteKey) => Uint8Array = taggedPair(
  "allmydata_mutable_writekey_and_salt_to_dirnode_child_capkey_v1",
  KEY_SIZE,
);

/** Of the file that says that a declared directory has been created. It is ours, not Tahoe-LAFS's. */
export const markKeyOf: (key: ReadKey) => ReadKey = tagged(
  "tahoe_declared_directory_readkey_to_mark_key_v1",
  KEY_SIZE,
);

// The backup cache

export function backupDirectoryHasher(): Hasher {
  return new Hasher(netstring("allmydata_backupdb_dirhash_v1"));
}
