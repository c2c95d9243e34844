// What Linux can say about a file from memory. These calls fail rather than wait for a disk or a
// file server, so they may be made on this thread, at a tenth of the cost of the thread pool.

import { utf8, viewOf } from "../bytes.ts";

const CALLS = {
  syscall: { parameters: ["i64", "i64", "i64", "i64", "i64", "i64", "i64"], result: "i32" },
  __errno_location: { parameters: [], result: "pointer" },
} as const;

/** By number, because libc lacks some. */
const NUMBERS = {
  x86_64: { openat2: 437, statx: 332, preadv2: 327, close: 3 },
  aarch64: { openat2: 437, statx: 291, preadv2: 286, close: 57 },
}[Deno.build.arch];

const [ENOENT, EAGAIN, AT_FDCWD, RWF_NOWAIT] = [2, 11, -100, 8];
const [O_NONBLOCK, O_NOATIME, O_CLOEXEC, O_PATH] = [0x800, 0x40000, 0x80000, 0x200000];
const [RESOLVE_CACHED, AT_EMPTY_PATH, AT_STATX_DONT_SYNC] = [0x20n, 0x1000, 0x4000];
const [STATX_TYPE, STATX_SIZE, S_IFMT, S_IFREG] = [0x1, 0x200, 0xf000, 0x8000];
const STATX_OFFSETS = { mode: 28, size: 40, device: 136 };
const PATH_MAX = 4096;

export interface CachedInfo {
  readonly isFile: boolean;
  /** It may be out of date on a network file system. */
  readonly size: number;
  readonly device: bigint;
}

/** `unknown` is for a system that lacks the means, and for any other failure. */
export type Lookup = CachedInfo | "absent" | "not-cached" | "unknown";

// The calls are given addresses, so these live as long as the process.
const pathBytes = new Uint8Array(new ArrayBuffer(PATH_MAX + 1));
const words = new BigUint64Array(new ArrayBuffer(24));
const answer = new Uint8Array(new ArrayBuffer(256));
let kernel: ReturnType<typeof load> | undefined;

export function lookUpCached(path: string): Lookup {
  const descriptor = open(path, O_PATH);
  if (!kernel) return "unknown";
  if (descriptor < 0) {
    return descriptor === -ENOENT ? "absent" : descriptor === -EAGAIN ? "not-cached" : "unknown";
  }
  const { call, at } = kernel;
  pathBytes[0] = 0;
  const flags = AT_EMPTY_PATH | AT_STATX_DONT_SYNC;
  const result = call(
    NUMBERS.statx,
    descriptor,
    at.path,
    flags,
    STATX_TYPE | STATX_SIZE,
    at.answer,
  );
  call(NUMBERS.close, descriptor);
  const view = viewOf(answer);
  return result < 0 ? "unknown" : {
    isFile: (view.getUint16(STATX_OFFSETS.mode, true) & S_IFMT) === S_IFREG,
    size: Number(view.getBigUint64(STATX_OFFSETS.size, true)),
    device: view.getBigUint64(STATX_OFFSETS.device),
  };
}

/** All of a small file, if it is in memory. Only for a local file system: others open by asking. */
export function readCached(path: string, size: number): Uint8Array | undefined {
  // Noting the time of access would wait for the journal.
  const descriptor = open(path, O_NONBLOCK | O_NOATIME);
  if (!kernel || descriptor < 0) return;
  const content = new Uint8Array(new ArrayBuffer(size + 1));
  words.set([addressOf(content), BigInt(content.length)]);
  const count = kernel.call(NUMBERS.preadv2, descriptor, kernel.at.words, 1, 0, 0, RWF_NOWAIT);
  kernel.call(NUMBERS.close, descriptor);
  return count === size ? content.subarray(0, size) : undefined;
}

function open(path: string, flags: number): number {
  if (kernel === undefined) kernel = load();
  const bytes = utf8(path);
  if (!kernel || bytes.length > PATH_MAX || bytes.includes(0)) return -Infinity;
  pathBytes.set(bytes);
  pathBytes[bytes.length] = 0;
  words.set([BigInt(flags | O_CLOEXEC), 0n, RESOLVE_CACHED]);
  return kernel.call(NUMBERS.openat2, AT_FDCWD, kernel.at.path, kernel.at.words, words.byteLength);
}

function addressOf(bytes: Uint8Array<ArrayBuffer> | BigUint64Array<ArrayBuffer>): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes));
}

function load() {
  try {
    if (Deno.build.os !== "linux") return null;
    const { syscall, __errno_location } = Deno.dlopen("libc.so.6", CALLS).symbols;
    const errno = new Deno.UnsafePointerView(__errno_location()!);
    return {
      at: { path: addressOf(pathBytes), words: addressOf(words), answer: addressOf(answer) },
      /** A failure is its errno, negated. */
      call(...values: (number | bigint)[]): number {
        const [number, a, b = 0n, c = 0n, d = 0n, e = 0n, f = 0n] = values.map(BigInt);
        const result = syscall(number, a, b, c, d, e, f);
        return result < 0 ? -errno.getInt32() : result;
      },
    };
  } catch {
    return null;
  }
}
