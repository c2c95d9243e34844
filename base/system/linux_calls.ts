// Linux's calls on bare descriptors and memory. Those that can wait for a disk run on the thread
// pool, where their errno is lost: a caller that wants the reason tries again by the runtime's way.

const CALLS = {
  open: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "isize", nonblocking: true },
  pwrite: { parameters: ["i32", "buffer", "usize", "i64"], result: "isize", nonblocking: true },
  syncfs: { parameters: ["i32"], result: "i32", nonblocking: true },
  mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "isize" },
  madvise: { parameters: ["pointer", "usize", "i32"], result: "i32" },
} as const;

type Calls = Deno.DynamicLibrary<typeof CALLS>["symbols"];

let calls: Calls | undefined;

/** Only once kernel_cache.ts has shown that this is Linux, and that foreign calls work. */
export function linuxCalls(): Calls {
  // No name gives the program's own, so that a preloaded library sees them too.
  return calls ??= Deno.dlopen("", CALLS).symbols;
}

/** How many bytes it moved, or -1. */
export async function transferAt(
  call: "pread" | "pwrite",
  descriptor: number,
  position: number,
  bytes: Uint8Array,
): Promise<number> {
  const [length, offset] = [BigInt(bytes.length), BigInt(position)];
  return Number(await linuxCalls()[call](descriptor, bytes as BufferSource, length, offset));
}

export function ioError(message: string): Error {
  return Object.assign(new Error(message), { code: "EIO" });
}
