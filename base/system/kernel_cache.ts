// What Linux can say about a file from memory. These calls fail rather than wait for a disk or a
// file server, so they may be made on this thread, at a tenth of the cost of the thread pool.

import { viewOf } from "../bytes.ts";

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
const [O_CLOEXEC, O_PATH] = [0x80000, 0x200000];
const [RESOLVE_CACHED, AT_EMPTY_PATH, AT_STATX_DONT_SYNC] = [0x20n, 0x1000, 0x4000];
const [STATX_TYPE, STATX_CTIME, STATX_SIZE] = [0x1, 0x80, 0x200];
const [S_IFMT, S_IFREG, S_IFDIR] = [0xf000, 0x8000, 0x4000];
const STATX_OFFSETS = { mode: 28, size: 40, changeSeconds: 96, changeNanos: 104, device: 136 };
const PATH_MAX = 4096;

type Word = number | bigint;

export interface CachedInfo {
  readonly isFile: boolean;
  readonly isDirectory: boolean;
  /** It may be out of date on a network file system. */
  readonly size: number;
  readonly device: bigint;
  /** When it last changed in any way, in milliseconds since the epoch, with fractions. */
  readonly changedAt: number;
}

/** `unknown` is for a system that lacks the means, and for any other failure. */
export type Lookup = CachedInfo | "absent" | "not-cached" | "unknown";

// The calls are given addresses, so these live as long as the process.
const pathBytes = new Uint8Array(new ArrayBuffer(PATH_MAX + 1));
const words = new BigUint64Array(new ArrayBuffer(24));
const answer = new Uint8Array(new ArrayBuffer(256));
const view = viewOf(answer);
const encoder = new TextEncoder();
let kernel: ReturnType<typeof load> | undefined;

export function lookUpCached(path: string): Lookup {
  const descriptor = openCached(path, O_PATH);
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
    STATX_TYPE | STATX_CTIME | STATX_SIZE,
    at.answer,
  );
  closeCached(descriptor);
  return result < 0 ? "unknown" : {
    isFile: (view.getUint16(STATX_OFFSETS.mode, true) & S_IFMT) === S_IFREG,
    isDirectory: (view.getUint16(STATX_OFFSETS.mode, true) & S_IFMT) === S_IFDIR,
    size: Number(view.getBigUint64(STATX_OFFSETS.size, true)),
    device: view.getBigUint64(STATX_OFFSETS.device),
    changedAt: Number(view.getBigInt64(STATX_OFFSETS.changeSeconds, true)) * 1000 +
      view.getUint32(STATX_OFFSETS.changeNanos, true) / 1e6,
  };
}

/** Fills `into` as far as the file is in memory, and says how far. */
export function readCached(descriptor: number, position: number, into: Uint8Array): number {
  if (!kernel || into.length === 0) return 0;
  // Asking for its buffer moves a small array out of the heap, where its address could change.
  const { buffer, byteOffset, length } = into as Uint8Array<ArrayBuffer>;
  [words[0], words[1]] = [addressOf(new Uint8Array(buffer, byteOffset, length)), BigInt(length)];
  const { call, at } = kernel;
  return Math.max(0, call(NUMBERS.preadv2, descriptor, at.words, 1, position, 0, RWF_NOWAIT));
}

export function closeCached(descriptor: number): void {
  kernel?.call(NUMBERS.close, descriptor);
}

/** Only for a local file system: others open by asking. Negative if the disk would have to be asked, or on any failure. */
export function openCached(path: string, flags: number): number {
  if (kernel === undefined) kernel = load();
  const { read, written } = encoder.encodeInto(path, pathBytes);
  if (!kernel || read < path.length || written > PATH_MAX || path.includes("\0")) return -Infinity;
  pathBytes[written] = 0;
  [words[0], words[1], words[2]] = [BigInt(flags | O_CLOEXEC), 0n, RESOLVE_CACHED];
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
      call(number: number, a: number, b: Word = 0, c: Word = 0, d = 0, e: Word = 0, f = 0): number {
        const result = syscall(
          BigInt(number),
          BigInt(a),
          BigInt(b),
          BigInt(c),
          BigInt(d),
          BigInt(e),
          BigInt(f),
        );
        return result < 0 ? -errno.getInt32() : result;
      },
    };
  } catch {
    return null;
  }
}
