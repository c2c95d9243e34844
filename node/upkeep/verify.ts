// Checks every byte of a share that any reader, ours or Python's, could come to depend on.

import { discard, equalBytes } from "../../base/bytes.ts";
import type { ChkCap, MutableCap } from "../../core/caps.ts";
import { blockLengthOf, segmentCountOf } from "../../core/chk/shape.ts";
import { TahoeError } from "../../base/errors.ts";
import { CHAIN_LINK_SIZE, parseChain } from "../../core/hash_chain.ts";
import { hashAt, nodeOfLeaf, siblingsOf } from "../../core/hash_tree.ts";
import { blockHash } from "../../core/hashes.ts";
import { checkMutableSize } from "../../core/mutable/encoder.ts";
import { openShare } from "../files/immutable/share.ts";
import { MAX_GROUP_SIZE } from "../files/mutable/block_trees.ts";
import { batchLengthOf } from "../files/mutable/runs.ts";
import { MutableShare } from "../files/mutable/share.ts";
import type { SeenShare } from "../files/mutable/survey.ts";
import type { ShareBytes } from "../files/share_bytes.ts";
import type { CheckOptions } from "./health.ts";

/** Blocks are read in runs of about this size. */
const READ_SIZE = 2 ** 20;

/** Fails as `corrupt`. */
export async function verifyImmutableShare(
  bytes: ShareBytes,
  cap: Pick<ChkCap, "extensionHash" | "needed" | "total" | "size">,
  shareNumber: number,
  { pace, signal = new AbortController().signal }: Pick<CheckOptions, "pace" | "signal">,
  /** Is asked before each run of blocks is read, with its place among the blocks. */
  wants?: (offset: number, size: number) => boolean,
): Promise<void> {
  const share = await openShare(bytes, cap, shareNumber);
  const [expected] = await Promise.all([share.blockTree.whole(), share.ciphertextTree.whole()]);
  const { shape } = share.extension;
  const { chain, extension } = share.layout;
  checkChain(await bytes.read(chain, extension - chain), nodeOfLeaf(shape.total, shareNumber));
  const blockSize = shape.segmentSize / shape.needed;
  const dataSize = Math.ceil(shape.size / shape.needed);
  const buffer = new Uint8Array(Math.min(dataSize, Math.ceil(READ_SIZE / blockSize) * blockSize));
  for (let offset = 0; offset < dataSize; offset += buffer.length) {
    const run = buffer.subarray(0, dataSize - offset);
    if (wants?.(offset, run.length) === false) continue;
    await pace?.(run.length);
    await bytes.readInto(share.layout.blocks + offset, run, signal);
    for (let at = 0; at < run.length; at += blockSize) {
      const segment = (offset + at) / blockSize;
      if (equalBytes(blockHash(run.subarray(at, at + blockSize)), hashAt(expected, segment))) {
        continue;
      }
      throw new TahoeError("corrupt", `block ${segment} fails its check`);
    }
  }
}

/** Fails as `corrupt`. Only a write cap can check the share's copy of the private key. */
export async function verifyMutableShare(
  seen: SeenShare,
  { storageIndex, writeKey }: MutableCap,
  { pace, signal = new AbortController().signal }: Pick<CheckOptions, "pace" | "signal">,
): Promise<void> {
  const { shape } = seen.head!.version;
  checkMutableSize(Math.min(shape.size, shape.segmentSize));
  const share = new MutableShare(seen, storageIndex, signal);
  await (await share.open()).check(MAX_GROUP_SIZE);
  if (writeKey) await share.signingKey(writeKey);
  const [count, length] = [segmentCountOf(shape), batchLengthOf(shape)];
  for (let first = 0; first < count; first += length) {
    const end = Math.min(count, first + length);
    await pace?.((end - first) * blockLengthOf(shape, first));
    const [{ block }] = await share.blocks({ first, end }, signal);
    discard(block);
  }
}

// Our readers pass over a link that they do not need. Python's take in every link.
function checkChain(chain: Uint8Array, leaf: number): void {
  const [nodes, expected] = [[...parseChain(chain).keys()], [leaf, ...siblingsOf(leaf)]];
  if (nodes.length * CHAIN_LINK_SIZE !== chain.length || nodes.some((n) => !expected.includes(n))) {
    throw new TahoeError("corrupt", "its share hashes hold a stray link");
  }
}
