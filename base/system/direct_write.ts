// Writes that go round Linux's page cache, whose pages cost more to fill than the bytes cost to receive.

import { closeCached, openCached } from "./kernel_cache.ts";
import { linuxCalls, transferAt } from "./linux_calls.ts";

/** Of a direct write's position and length. No common device has larger sectors. */
export const DIRECT_ALIGNMENT = 4096;
/** A huge page. A device is handed that as one piece, and small ones as hundreds, which is slower. */
export const MAX_DIRECT_SIZE: number = 2 * 2 ** 20;
const IDLE_MILLISECONDS = 60_000;

const O_WRONLY = 1;
const O_DIRECT = { x86_64: 0x4000, aarch64: 0x10000 }[Deno.build.arch];
const [PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, MADV_DONTNEED, MADV_HUGEPAGE] = [3, 0x22, 4, 14];

/** As many as there have been writes at once. Their memory is given back after a rest. */
const sparePages: Uint8Array<ArrayBuffer>[] = [];
let trimming: ReturnType<typeof setTimeout> | undefined;

/**
 * Only for a local file system. False if it refuses or anything else fails, and then a part may have
 * been written. `parts` are copied before this returns.
 */
export async function writeDirectly(
  path: string,
  position: number,
  parts: readonly Uint8Array[],
): Promise<boolean> {
  const descriptor = openCached(path, O_WRONLY | O_DIRECT);
  if (descriptor < 0) return false;
  const page = sparePages.pop() ?? newPage();
  try {
    if (!page) return false;
    const size = parts.reduce((at, part) => (page.set(part, at), at + part.length), 0);
    return await transferAt("pwrite", descriptor, position, page.subarray(0, size)) === size;
  } finally {
    closeCached(descriptor);
    if (page) giveBack(page);
  }
}

function newPage(): Uint8Array<ArrayBuffer> | undefined {
  const [{ mmap, madvise }, size] = [linuxCalls(), BigInt(MAX_DIRECT_SIZE)];
  const mapped = mmap(null, 2n * size, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0n);
  if (mapped === -1n) return undefined;
  const start = Deno.UnsafePointer.create((mapped + size - 1n) / size * size)!;
  madvise(start, size, MADV_HUGEPAGE);
  return new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(start, MAX_DIRECT_SIZE));
}

function giveBack(page: Uint8Array<ArrayBuffer>): void {
  sparePages.push(page);
  clearTimeout(trimming);
  trimming = setTimeout(() => {
    for (const spare of sparePages) {
      linuxCalls().madvise(Deno.UnsafePointer.of(spare), BigInt(spare.length), MADV_DONTNEED);
    }
  }, IDLE_MILLISECONDS);
  Deno.unrefTimer(trimming);
}
