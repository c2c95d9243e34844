// The calls of linux_files.ts, and their errors.

import { bytesOfName } from "../../byte_names.ts";
import { systemError } from "./files.ts";

const IS_ARM = Deno.build.arch === "aarch64";

/** The two processors differ in these, and in no structure that is used here. */
export const O_DIRECTORY: number = IS_ARM ? 0o40000 : 0o200000;
export const O_NOFOLLOW: number = IS_ARM ? 0o100000 : 0o400000;
/** Made by number, since the oldest libc that the runtime takes has no function for them. */
export const SYSTEM_CALLS: Readonly<Record<"statx" | "getdents" | "rename" | "mknod", number>> =
  IS_ARM
    ? { statx: 291, getdents: 61, rename: 276, mknod: 33 }
    : { statx: 332, getdents: 217, rename: 316, mknod: 259 };

const OPEN = {
  name: "openat",
  parameters: ["i32", "buffer", "i32", "u32"],
  result: "i32",
} as const;
const TRANSFER = { parameters: ["i32", "buffer", "usize", "i64"], result: "isize" } as const;
const SYSCALL = { name: "syscall", result: "i32" } as const;
const STATX = { ...SYSCALL, parameters: ["i32", "i32", "buffer", "i32", "u32", "buffer"] } as const;
const GETDENTS = { ...SYSCALL, parameters: ["i32", "i32", "buffer", "u32"] } as const;
const ON_DESCRIPTOR = { parameters: ["i32"], result: "i32" } as const;

/** Those that end in `Apart` run on the thread pool, where their errno is lost. */
const CALLS = {
  open: OPEN,
  openApart: { ...OPEN, nonblocking: true },
  pread: TRANSFER,
  preadApart: { ...TRANSFER, name: "pread", nonblocking: true },
  pwrite: TRANSFER,
  pwriteApart: { ...TRANSFER, name: "pwrite", nonblocking: true },
  statx: STATX,
  statxApart: { ...STATX, nonblocking: true },
  getdents: GETDENTS,
  getdentsApart: { ...GETDENTS, nonblocking: true },
  fsyncApart: { ...ON_DESCRIPTOR, name: "fsync", nonblocking: true },
  syncfsApart: { ...ON_DESCRIPTOR, name: "syncfs", nonblocking: true },
  rename: { ...SYSCALL, parameters: ["i32", "i32", "buffer", "i32", "buffer", "u32"] },
  mknod: { ...SYSCALL, parameters: ["i32", "i32", "buffer", "u32", "u32"] },
  close: ON_DESCRIPTOR,
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  readlinkat: { parameters: ["i32", "buffer", "buffer", "usize"], result: "isize" },
  mkdirat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  symlinkat: { parameters: ["buffer", "i32", "buffer"], result: "i32" },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  fchownat: { parameters: ["i32", "buffer", "u32", "u32", "i32"], result: "i32" },
  fchown: { parameters: ["i32", "u32", "u32"], result: "i32" },
  fchmod: { parameters: ["i32", "u32"], result: "i32" },
  fsetxattr: { parameters: ["i32", "buffer", "buffer", "usize", "i32"], result: "i32" },
  chmod: { parameters: ["buffer", "u32"], result: "i32" },
  utimensat: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  llistxattr: { parameters: ["buffer", "buffer", "usize"], result: "isize" },
  lgetxattr: { parameters: ["buffer", "buffer", "buffer", "usize"], result: "isize" },
  lsetxattr: { parameters: ["buffer", "buffer", "buffer", "usize", "i32"], result: "i32" },
  lremovexattr: { parameters: ["buffer", "buffer"], result: "i32" },
  strerror: { parameters: ["i32"], result: "pointer" },
  __errno_location: { parameters: [], result: "pointer" },
} as const;

const ERROR_CODES: Readonly<Record<number, string>> = {
  1: "EPERM",
  2: "ENOENT",
  4: "EINTR",
  5: "EIO",
  6: "ENXIO",
  7: "E2BIG",
  13: "EACCES",
  16: "EBUSY",
  17: "EEXIST",
  18: "EXDEV",
  20: "ENOTDIR",
  21: "EISDIR",
  22: "EINVAL",
  24: "EMFILE",
  27: "EFBIG",
  28: "ENOSPC",
  30: "EROFS",
  31: "EMLINK",
  34: "ERANGE",
  36: "ENAMETOOLONG",
  39: "ENOTEMPTY",
  40: "ELOOP",
  61: "ENODATA",
  95: "ENOTSUP",
  122: "EDQUOT",
};

type Calls = Deno.DynamicLibrary<typeof CALLS>["symbols"];

let calls: Calls | undefined;
let errno: Int32Array;

/** It throws where foreign calls cannot be made. */
export function libc(): Calls {
  if (calls) return calls;
  // No name gives the program's own, so that a preloaded library sees them too.
  calls = Deno.dlopen("", CALLS).symbols;
  errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(calls.__errno_location()!, 4));
  return calls;
}

/** Takes the result of a call that has only just returned. */
export function checked(result: number | bigint): number {
  if (result >= 0) return Number(result);
  const number = errno[0];
  const message = Deno.UnsafePointerView.getCString(libc().strerror(number)!);
  throw systemError(ERROR_CODES[number] ?? `errno ${number}`, message);
}

/** A call that fails on the thread pool is made again on this thread, to learn why. */
export async function checkedApart(
  result: Promise<number | bigint>,
  again: () => number | bigint,
): Promise<number> {
  const first = await result;
  return first >= 0 ? Number(first) : checked(again());
}

export function cString(text: string): Uint8Array<ArrayBuffer> {
  if (text.includes("\0")) throw systemError("EINVAL", "A name cannot hold a zero byte");
  return bytesOfName(`${text}\0`) as Uint8Array<ArrayBuffer>;
}
