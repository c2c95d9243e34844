// Feeds the WebAssembly kernel a strip of every block at a time, through memory of a fixed size.

import { Buffer } from "node:buffer";
import { multiply } from "./field.ts";
import { KERNEL_BASE64 } from "./kernel_wasm.ts";

const PAGE_BYTES = 65536;
/** The kernel works in steps of this many bytes. */
const STEP_BYTES = 64;
const TABLE_BYTES = 32;
/** Inputs and outputs are at most 256 together. */
const MAX_MATRIX_BYTES = 128 * 128;
/** All strips together, so that they stay in the second-level cache. */
const STRIPS_BYTES = 256 * 1024;
/** A few inputs fit the first-level cache. Not a multiple of 4 KiB, where rows would collide in it. */
const MAX_STRIP_BYTES = 8192 + 5 * STEP_BYTES;

const TABLES_AT = 0;
const MATRIX_AT = TABLES_AT + 256 * TABLE_BYTES;
const STRIPS_AT = MATRIX_AT + MAX_MATRIX_BYTES;

interface Kernel {
  readonly memory: Uint8Array;
  combine(
    tables: number,
    matrix: number,
    inputs: number,
    inputCount: number,
    outputs: number,
    outputCount: number,
    stride: number,
    length: number,
  ): void;
}

let kernel: Kernel | undefined;

function instantiate(): Kernel {
  const pages = Math.ceil((STRIPS_AT + STRIPS_BYTES) / PAGE_BYTES);
  const wasmMemory = new WebAssembly.Memory({ initial: pages, maximum: pages });
  const module = new WebAssembly.Module(Buffer.from(KERNEL_BASE64, "base64"));
  const { exports } = new WebAssembly.Instance(module, { env: { memory: wasmMemory } });
  const memory = new Uint8Array(wasmMemory.buffer);
  for (let coefficient = 0; coefficient < 256; coefficient++) {
    const table = TABLES_AT + coefficient * TABLE_BYTES;
    for (let nibble = 0; nibble < 16; nibble++) {
      memory[table + nibble] = multiply(coefficient, nibble);
      memory[table + 16 + nibble] = multiply(coefficient, nibble << 4);
    }
  }
  return { memory, combine: exports.combine as Kernel["combine"] };
}

/** Sets output r to the sum of matrix[r][c] times input c. At most 256 blocks, all of one length. */
export function combineBlocks(
  matrix: Uint8Array,
  inputs: readonly Uint8Array[],
  outputs: readonly Uint8Array[],
): void {
  const { memory, combine } = kernel ??= instantiate();
  const steps = Math.floor(STRIPS_BYTES / (inputs.length + outputs.length) / STEP_BYTES);
  const stride = Math.min(steps * STEP_BYTES, MAX_STRIP_BYTES);
  const outputsAt = STRIPS_AT + inputs.length * stride;
  const blockLength = inputs[0].length;
  memory.set(matrix, MATRIX_AT);
  for (let start = 0; start < blockLength; start += stride) {
    const size = Math.min(stride, blockLength - start);
    for (let i = 0; i < inputs.length; i++) {
      memory.set(inputs[i].subarray(start, start + size), STRIPS_AT + i * stride);
    }
    combine(
      TABLES_AT,
      MATRIX_AT,
      STRIPS_AT,
      inputs.length,
      outputsAt,
      outputs.length,
      stride,
      size,
    );
    for (let i = 0; i < outputs.length; i++) {
      const at = outputsAt + i * stride;
      outputs[i].set(memory.subarray(at, at + size), start);
    }
  }
}
