// zfec's erasure code: k primary blocks become n blocks, any k of which give the primary ones back.

import { TahoeError } from "../../base/errors.ts";
import { interpolationMatrix } from "./field.ts";
import { combineBlocks } from "./kernel.ts";

/** The field has no more points. */
export const MAX_BLOCKS = 256;
/** Each is at most 16 KiB. A transfer uses one until it changes servers. */
const MAX_CACHED_MATRICES = 64;

const matrices = new Map<string, Uint8Array>();

/** Fills `parity` with blocks k to n - 1, where k is the number of primary blocks. */
export function encodeParity(primary: readonly Uint8Array[], parity: readonly Uint8Array[]): void {
  const total = primary.length + parity.length;
  checkShape(primary.length, total, [...primary, ...parity]);
  if (parity.length === 0) return;
  combineBlocks(matrixFor(range(0, primary.length), range(primary.length, total)), primary, parity);
}

/** Fills `into` with the block of one share. */
export function encodeBlock(
  primary: readonly Uint8Array[],
  shareNumber: number,
  into: Uint8Array,
): void {
  checkShape(primary.length, Math.max(primary.length, shareNumber + 1), [...primary, into]);
  if (shareNumber < primary.length) into.set(primary[shareNumber]);
  else combineBlocks(matrixFor(range(0, primary.length), [shareNumber]), primary, [into]);
}

/**
 * Writes the k primary blocks one after another into `into`, from exactly k blocks by share number.
 * A primary block may already be its own part of `into`; no other block may overlap what is written.
 */
export function decodeBlocks(
  blocks: ReadonlyMap<number, Uint8Array>,
  total: number,
  into: Uint8Array,
): void {
  const known = [...blocks.keys()].sort((a, b) => a - b);
  const inputs = known.map((shareNumber) => blocks.get(shareNumber)!);
  checkShape(known.length, total, inputs);
  const { length } = inputs[0];
  const size = known.length * length;
  if (into.length < size) refuse(`${size} bytes do not fit into ${into.length}`);
  const toCopy = known.filter((shareNumber, i) => {
    if (!Number.isInteger(shareNumber) || shareNumber < 0 || shareNumber >= total) {
      refuse(`there is no share ${shareNumber} among ${total}`);
    }
    const isPrimary = shareNumber < known.length;
    const offset = inputs[i].byteOffset - into.byteOffset;
    const overlaps = inputs[i].buffer === into.buffer && offset < size && offset + length > 0;
    if (overlaps && !(isPrimary && offset === shareNumber * length)) {
      refuse(`block ${shareNumber} would be overwritten`);
    }
    return isPrimary && !overlaps;
  });
  for (const shareNumber of toCopy) into.set(blocks.get(shareNumber)!, shareNumber * length);
  const missing = range(0, known.length).filter((shareNumber) => !blocks.has(shareNumber));
  if (missing.length === 0) return;
  const outputs = missing.map((i) => into.subarray(i * length, (i + 1) * length));
  combineBlocks(matrixFor(known, missing), inputs, outputs);
}

function matrixFor(known: readonly number[], wanted: readonly number[]): Uint8Array {
  const key = `${known}>${wanted}`;
  const matrix = matrices.get(key) ?? interpolationMatrix(known, wanted);
  // A map keeps the order of insertion, so its first key is the one unused for longest.
  matrices.delete(key);
  matrices.set(key, matrix);
  if (matrices.size > MAX_CACHED_MATRICES) matrices.delete(matrices.keys().next().value!);
  return matrix;
}

function checkShape(needed: number, total: number, blocks: readonly Uint8Array[]): void {
  if (!(Number.isInteger(total) && needed >= 1 && needed <= total && total <= MAX_BLOCKS)) {
    refuse(`${needed}-of-${total} is not within 1 <= needed <= total <= ${MAX_BLOCKS}`);
  }
  const odd = blocks.find((block) => block.length !== blocks[0].length);
  if (odd) refuse(`one block has ${blocks[0].length} bytes and another ${odd.length}`);
}

function refuse(reason: string): never {
  throw new TahoeError("malformed", `cannot apply the erasure code: ${reason}`);
}

function range(start: number, end: number): number[] {
  return Array.from({ length: end - start }, (_, i) => start + i);
}
