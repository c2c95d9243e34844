// One mutable share, checked against its signed version: root hash → block tree → block.

import { equalBytes } from "../../../base/bytes.ts";
import { blockLengthOf, segmentCountOf } from "../../../core/chk/shape.ts";
import { TahoeError } from "../../../base/errors.ts";
import { parseChain } from "../../../core/hash_chain.ts";
import { nodeOfLeaf, rootFrom, treeSize } from "../../../core/hash_tree.ts";
import { blockHash } from "../../../core/hashes.ts";
import { HASH_SIZE, type StorageIndex, type WriteKey } from "../../../core/keys.ts";
import { type Head, HEAD_SIZE, SALT_SIZE } from "../../../core/mutable/layout.ts";
import { MAX_PRIVATE_KEY_SIZE, SigningKey } from "../../../core/mutable/signing_key.ts";
import type { Server } from "../../grid/server.ts";
import type { Candidate } from "../gather.ts";
import { ShareBytes } from "../share_bytes.ts";
import { StoredTree } from "../stored_tree.ts";
import type { Run } from "./runs.ts";
import type { SeenShare } from "./survey.ts";

/** A block tree up to this size is fetched in one read. */
const SMALL_TREE_SIZE = 16 * 1024;
/** The one damage that a read cap cannot see. */
export const BAD_PRIVATE_KEY = "its private key fails its check";

export class MutableShare implements Candidate {
  readonly seen: SeenShare;
  readonly server: Server;
  readonly shareNumber: number;
  penalty = 0;
  readonly #head: Head;
  readonly #bytes: ShareBytes;
  #tree?: Promise<StoredTree>;

  /** `seen` must be signed. */
  constructor(seen: SeenShare, storageIndex: StorageIndex, lifetime: AbortSignal) {
    const { server, shareNumber } = this.seen = seen;
    this.server = server;
    this.shareNumber = shareNumber;
    this.#head = seen.head!;
    const address = { kind: "mutable", storageIndex, shareNumber } as const;
    this.#bytes = new ShareBytes((offset, into, signal) => {
      return server.read(address, offset, into, signal);
    }, lifetime);
    this.#bytes.remember(0, HEAD_SIZE, Promise.resolve(seen.start));
  }

  /** The block tree, once its root has been tied to the signature. */
  open(): Promise<StoredTree> {
    return this.#tree ??= this.#openTree();
  }

  /** The checked blocks of a run of segments, in one new buffer. `hashOf` stands in for the share's tree. */
  async blocks(
    { first, end }: Run,
    signal: AbortSignal,
    hashOf = (segment: number): Promise<Uint8Array> =>
      this.open().then((tree) => tree.leaf(segment)),
  ): Promise<{ salt: Uint8Array; block: Uint8Array }[]> {
    const { blocksAt, version: { format, shape, salt } } = this.#head;
    const saltSize = format === "MDMF" ? SALT_SIZE : 0;
    const stride = saltSize + shape.segmentSize / shape.needed;
    const bytes = new Uint8Array(
      (end - 1 - first) * stride + saltSize + blockLengthOf(shape, end - 1),
    );
    const [, ...hashes] = await Promise.all([
      this.#bytes.readInto(blocksAt + first * stride, bytes, signal),
      ...Array.from({ length: end - first }, (_, i) => hashOf(first + i)),
    ]);
    return hashes.map((expected, i) => {
      const salted = bytes.subarray(i * stride, (i + 1) * stride);
      if (!equalBytes(blockHash(salted), expected)) {
        throw corrupt(`block ${first + i} fails its check`);
      }
      return {
        salt: saltSize ? salted.subarray(0, saltSize) : salt,
        block: salted.subarray(saltSize),
      };
    });
  }

  signingKey(writeKey: WriteKey): Promise<SigningKey> {
    return this.privateKey((bytes) => SigningKey.unlock(writeKey, bytes, this.#head.publicKey));
  }

  /** What `accept` makes of the encrypted private key. It gives undefined for a damaged one. */
  async privateKey<Key>(accept: (encrypted: Uint8Array) => Key | undefined): Promise<Key> {
    const { privateKeyAt, privateKeySize } = this.#head;
    const isPlausible = privateKeySize > 0 && privateKeySize <= MAX_PRIVATE_KEY_SIZE;
    const key = isPlausible && accept(await this.#bytes.read(privateKeyAt, privateKeySize));
    if (!key) throw corrupt(BAD_PRIVATE_KEY);
    return key;
  }

  async #openTree(): Promise<StoredTree> {
    const { blockTreeAt, chain, version: { shape, rootHash } } = this.#head;
    const segmentCount = segmentCountOf(shape);
    const size = treeSize(segmentCount);
    if (size <= SMALL_TREE_SIZE && blockTreeAt + size > HEAD_SIZE) {
      this.#bytes.guess(blockTreeAt, size);
    }
    const blockRoot = await this.#bytes.read(blockTreeAt, HASH_SIZE);
    const root = rootFrom(nodeOfLeaf(shape.total, this.shareNumber), blockRoot, parseChain(chain));
    if (!root || !equalBytes(root, rootHash)) throw corrupt("its share hashes fail their check");
    return new StoredTree("block hashes", segmentCount, blockRoot, (offset, size) => {
      return this.#bytes.read(blockTreeAt + offset, size);
    });
  }
}

function corrupt(reason: string): TahoeError {
  return new TahoeError("corrupt", reason);
}
