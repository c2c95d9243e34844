// Local files by Linux's own calls. Content, listings and the way into a directory, which is where a
// dead mount is met, go by the thread pool. The rest are many times as quick on this thread, in slices.

import { nameOfBytes } from "../../byte_names.ts";
import { viewOf } from "../../bytes.ts";
import { systemCodeOf } from "../../errors.ts";
import {
  type DeviceNumber,
  type FileKind,
  KIND_BITS,
  kindOfMode,
  type LocalDirectory,
  type LocalFile,
  type LocalFiles,
  PERMISSION_BITS,
  type Span,
  type Status,
  systemError,
} from "./files.ts";
import {
  checked,
  checkedApart,
  cString,
  libc,
  O_DIRECTORY,
  O_NOFOLLOW,
  SYSTEM_CALLS,
} from "./linux_libc.ts";

const [O_RDWR, O_CREAT, O_EXCL, O_NOCTTY, O_NONBLOCK] = [2, 0o100, 0o200, 0o400, 0o4000];
const [O_NOATIME, O_CLOEXEC, O_PATH] = [0o1000000, 0o2000000, 0o10000000];
const [AT_FDCWD, AT_SYMLINK_NOFOLLOW, AT_REMOVEDIR] = [-100, 0x100, 0x200];
const [AT_NO_AUTOMOUNT, AT_EMPTY_PATH] = [0x800, 0x1000];
const [SEEK_DATA, SEEK_HOLE, RENAME_NOREPLACE, DT_DIR] = [3, 4, 1, 4];
const [STATX_BASIC_STATS, STATX_SIZE] = [0x7ff, 256];
const UTIME_OMIT = (1n << 30n) - 2n;
const BILLION = 1_000_000_000n;
/** Linux's limit on an xattr's value and on a file's list of them. No path or link is longer either. */
const SCRATCH_SIZE = 65_536;
/** Up to here, a write to the kernel's cache costs less than the trip to the thread pool. */
const QUICK_WRITE_SIZE = 256 * 1024;
const LISTING_PIECE = 32_768;
/** How long calls on this thread may follow one another before the event loop gets a turn. */
const SLICE_MILLISECONDS = 10;

const scratch = new Uint8Array(SCRATCH_SIZE);
const scratchView = viewOf(scratch);
let sliceStart = 0;
let pause: Promise<void> | undefined;

/** Undefined unless the calls work, and /proc is there to name a descriptor by. */
export function linuxFiles(): LocalFiles | undefined {
  try {
    statusAt(AT_FDCWD, cString("/proc/self/fd/."));
  } catch {
    return undefined;
  }
  return {
    isExact: true,
    openDirectory: (path) => openDirectoryAt(AT_FDCWD, cString(path), 0, path),
  };
}

async function inSlice<Result>(call: () => Result): Promise<Result> {
  if (performance.now() - sliceStart > SLICE_MILLISECONDS) {
    await (pause ??= new Promise((resolve) =>
      setTimeout(() => {
        [sliceStart, pause] = [performance.now(), undefined];
        resolve();
      })
    ));
  }
  return call();
}

/** Its number is never used after it is closed, when it may be another file's. */
class Descriptor implements Disposable {
  #number: number;
  #users = 0;
  #isDisposed = false;

  constructor(number: number) {
    this.#number = number;
  }

  get number(): number {
    return this.#isDisposed ? -1 : this.#number;
  }

  /** Keeps it open for a call on the thread pool. */
  async during<Result>(call: (number: number) => Promise<Result>): Promise<Result> {
    this.#users++;
    try {
      return await call(this.number);
    } finally {
      this.#users--;
      this.#closeIfUnused();
    }
  }

  [Symbol.dispose](): void {
    this.#isDisposed = true;
    this.#closeIfUnused();
  }

  #closeIfUnused(): void {
    if (!this.#isDisposed || this.#users > 0 || this.#number < 0) return;
    libc().close(this.#number);
    this.#number = -1;
  }
}

type CString = ReturnType<typeof cString>;

async function openAt(at: number, name: CString, flags: number): Promise<Descriptor> {
  const call = [at, name, flags | O_CLOEXEC, 0] as const;
  return new Descriptor(await checkedApart(libc().openApart(...call), () => libc().open(...call)));
}

/** As a mere path, which takes no permission on the directory itself. */
async function openDirectoryAt(
  at: number,
  name: CString,
  flags: number,
  path: string,
): Promise<LocalDirectory> {
  return new LinuxDirectory(await openAt(at, name, O_PATH | O_DIRECTORY | flags), path);
}

class LinuxDirectory implements LocalDirectory {
  readonly #descriptor: Descriptor;
  readonly path: string;
  /** As last listed. Each may be a mount point. */
  #directories = new Set<string>();

  constructor(descriptor: Descriptor, path: string) {
    this.#descriptor = descriptor;
    this.path = path;
  }

  async list(): Promise<string[]> {
    using reading = await this.#open(".", O_DIRECTORY);
    const [names, directories] = [[] as string[], new Set<string>()];
    const piece = new Uint8Array(LISTING_PIECE);
    const call = [SYSTEM_CALLS.getdents, reading.number, piece, piece.length] as const;
    const next = (): Promise<number> =>
      checkedApart(libc().getdentsApart(...call), () => libc().getdents(...call));
    for (let length; (length = await next()) > 0;) {
      for (let at = 0; at < length; at += piece[at + 16] | piece[at + 17] << 8) {
        const name = nameOfBytes(piece.subarray(at + 19, piece.indexOf(0, at + 19)));
        if (name === "." || name === "..") continue;
        names.push(name);
        if (piece[at + 18] === DT_DIR) directories.add(name);
      }
    }
    this.#directories = directories;
    return names.sort();
  }

  status(name: string): Promise<Status> {
    if (!this.#directories.has(name)) {
      return inSlice(() => statusAt(this.#descriptor.number, name === "." ? SELF : entry(name)));
    }
    return this.#descriptor.during(async (at) => {
      const into = new Uint8Array(STATX_SIZE);
      const call = statxCall(at, entry(name), into);
      await checkedApart(libc().statxApart(...call), () => libc().statx(...call));
      return parseStatus(viewOf(into));
    });
  }

  openDirectory(name: string): Promise<LocalDirectory> {
    const path = name === "." ? this.path : `${this.path.replace(/\/$/, "")}/${name}`;
    return this.#descriptor.during((at) => openDirectoryAt(at, entry(name), O_NOFOLLOW, path));
  }

  async openFile(name: string): Promise<LocalFile> {
    return new LinuxFile(await this.#open(name, O_NONBLOCK | O_NOCTTY));
  }

  readLink(name: string): Promise<string> {
    return inSlice(() => {
      const at = this.#descriptor.number;
      const length = checked(libc().readlinkat(at, entry(name), scratch, BigInt(SCRATCH_SIZE)));
      return nameOfBytes(scratch.subarray(0, length));
    });
  }

  xattrs(name: string): Promise<Map<string, Uint8Array>> {
    return inSlice(() => {
      const [path, found] = [this.#throughProc(name), new Map<string, Uint8Array>()];
      const list = (size: number): number =>
        unless("ENOTSUP", () => checked(libc().llistxattr(path, scratch, BigInt(size)))) ?? 0;
      // Asked for the size alone, the kernel sets no buffer aside.
      if (list(0) === 0) return found;
      const keys = nameOfBytes(scratch.subarray(0, list(SCRATCH_SIZE))).split("\0").slice(0, -1);
      for (const key of keys.sort()) {
        const call = [path, cString(key), scratch, BigInt(SCRATCH_SIZE)] as const;
        const length = unless("ENODATA", () => checked(libc().lgetxattr(...call)));
        if (length !== undefined) found.set(key, scratch.slice(0, length));
      }
      return found;
    });
  }

  createFile(name: string): Promise<LocalFile> {
    return inSlice(() => {
      const flags = O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC;
      const number = checked(libc().open(this.#descriptor.number, entry(name), flags, 0o600));
      return new LinuxFile(new Descriptor(number));
    });
  }

  makeDirectory(name: string): Promise<void> {
    return this.#change((at) => libc().mkdirat(at, entry(name), 0o700));
  }

  makeSpecial(name: string, kind: FileKind, [major, minor]: DeviceNumber = [0, 0]): Promise<void> {
    const device = (minor & 0xff | major << 8 | (minor & ~0xff) << 12) >>> 0;
    const mode = KIND_BITS[kind] | 0o600;
    return this.#change((at) => libc().mknod(SYSTEM_CALLS.mknod, at, entry(name), mode, device));
  }

  makeSymlink(name: string, target: string): Promise<void> {
    return this.#change((at) => libc().symlinkat(cString(target), at, entry(name)));
  }

  makeHardLink(name: string, from: LocalDirectory, fromName: string): Promise<void> {
    const source = (from as LinuxDirectory).#descriptor;
    return this.#change((at) => libc().linkat(source.number, entry(fromName), at, entry(name), 0));
  }

  async rename(name: string, newName: string, { replace }: { replace: boolean }): Promise<void> {
    const rename = (flags: number): Promise<void> =>
      this.#change((at) => {
        return libc().rename(SYSTEM_CALLS.rename, at, entry(name), at, entry(newName), flags);
      });
    try {
      await rename(replace ? 0 : RENAME_NOREPLACE);
    } catch (error) {
      // Some file systems, NFS among them, take no flags.
      if (replace || systemCodeOf(error) !== "EINVAL") throw error;
      const taken = unless("ENOENT", () => statusAt(this.#descriptor.number, entry(newName)));
      if (taken) throw systemError("EEXIST", "File exists");
      await rename(0);
    }
  }

  unlink(name: string): Promise<void> {
    return this.#change((at) => libc().unlinkat(at, entry(name), 0));
  }

  removeDirectory(name: string): Promise<void> {
    return this.#change((at) => libc().unlinkat(at, entry(name), AT_REMOVEDIR));
  }

  setOwner(name: string, uid: number, gid: number): Promise<void> {
    return this.#change((at) => libc().fchownat(at, entry(name), uid, gid, AT_SYMLINK_NOFOLLOW));
  }

  setXattr(name: string, key: string, value: Uint8Array): Promise<void> {
    const [bytes, size] = [value as BufferSource, BigInt(value.length)];
    return this.#change(() =>
      libc().lsetxattr(this.#throughProc(name), cString(key), bytes, size, 0)
    );
  }

  removeXattr(name: string, key: string): Promise<void> {
    return this.#change(() => libc().lremovexattr(this.#throughProc(name), cString(key)));
  }

  /** chmod follows links, so it is given a descriptor's name, once that is known not to be of one. */
  setMode(name: string, mode: number): Promise<void> {
    return inSlice(() => {
      const [at, flags] = [this.#descriptor.number, O_PATH | O_NOFOLLOW | O_CLOEXEC];
      using held = name === "."
        ? undefined
        : new Descriptor(checked(libc().open(at, entry(name), flags, 0)));
      const number = held?.number ?? at;
      if (statusAt(number, SELF).kind === "symlink") return;
      checked(libc().chmod(cString(`/proc/self/fd/${number}`), mode));
    });
  }

  setMtime(name: string, nanoseconds: bigint): Promise<void> {
    const fraction = (nanoseconds % BILLION + BILLION) % BILLION;
    const times = BigInt64Array.of(0n, UTIME_OMIT, (nanoseconds - fraction) / BILLION, fraction);
    return this.#change((at) => libc().utimensat(at, entry(name), times, AT_SYMLINK_NOFOLLOW));
  }

  async sync(): Promise<void> {
    using reading = await this.#open(".", O_DIRECTORY);
    requireSynced(await libc().fsyncApart(reading.number));
  }

  async syncFileSystem(): Promise<boolean> {
    using reading = await this.#open(".", O_DIRECTORY);
    requireSynced(await libc().syncfsApart(reading.number));
    return true;
  }

  [Symbol.dispose](): void {
    this.#descriptor[Symbol.dispose]();
  }

  /** Only root and the owner may ask that reading leaves the time of access alone. */
  #open(name: string, flags: number): Promise<Descriptor> {
    return this.#descriptor.during((at) =>
      openAt(at, entry(name), flags | O_NOFOLLOW | O_NOATIME).catch((error) => {
        if (systemCodeOf(error) !== "EPERM") throw error;
        return openAt(at, entry(name), flags | O_NOFOLLOW);
      })
    );
  }

  #change(call: (at: number) => number): Promise<void> {
    return inSlice(() => void checked(call(this.#descriptor.number)));
  }

  /** The calls for xattrs take no directory's descriptor. */
  #throughProc(name: string): CString {
    return cString(`/proc/self/fd/${this.#descriptor.number}/${single(name)}`);
  }
}

class LinuxFile implements LocalFile {
  readonly #descriptor: Descriptor;

  constructor(descriptor: Descriptor) {
    this.#descriptor = descriptor;
  }

  status(): Promise<Status> {
    return inSlice(() => statusAt(this.#descriptor.number, SELF));
  }

  read(into: Uint8Array, position: number): Promise<number> {
    return this.#transfer("pread", into, position);
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += await this.#transfer("pwrite", bytes.subarray(done), position + done);
    }
  }

  truncate(size: number): Promise<void> {
    return inSlice(() => void checked(libc().ftruncate(this.#descriptor.number, BigInt(size))));
  }

  async sync(): Promise<void> {
    requireSynced(await this.#descriptor.during((number) => libc().fsyncApart(number)));
  }

  setOwner(uid: number, gid: number): Promise<void> {
    return inSlice(() => void checked(libc().fchown(this.#descriptor.number, uid, gid)));
  }

  setXattr(key: string, value: Uint8Array): Promise<void> {
    const call = [value as BufferSource, BigInt(value.length), 0] as const;
    return inSlice(() =>
      void checked(libc().fsetxattr(this.#descriptor.number, cString(key), ...call))
    );
  }

  setMode(mode: number): Promise<void> {
    return inSlice(() => void checked(libc().fchmod(this.#descriptor.number, mode)));
  }

  nextHole(position: number, end: number): Promise<Span | undefined> {
    const seek = (from: number, whence: number): number | undefined =>
      unless("ENXIO", () => checked(libc().lseek(this.#descriptor.number, BigInt(from), whence)));
    return inSlice(() => {
      const offset = unless("EINVAL", () => seek(position, SEEK_HOLE)) ?? end;
      if (offset >= end) return undefined;
      // The end of a file passes for a hole, and the file may have shrunk.
      const stop = seek(offset, SEEK_DATA) ?? statusAt(this.#descriptor.number, SELF).size;
      return stop > offset ? { offset, size: Math.min(stop, end) - offset } : undefined;
    });
  }

  [Symbol.dispose](): void {
    this.#descriptor[Symbol.dispose]();
  }

  #transfer(name: "pread" | "pwrite", bytes: Uint8Array, position: number): Promise<number> {
    return this.#descriptor.during((number) => {
      const call = [number, bytes as BufferSource, BigInt(bytes.length), BigInt(position)] as const;
      if (name === "pwrite" && bytes.length <= QUICK_WRITE_SIZE) {
        return inSlice(() => checked(libc().pwrite(...call)));
      }
      return checkedApart(libc()[`${name}Apart`](...call), () => libc()[name](...call));
    });
  }
}

/** To `statx`, the descriptor itself. */
const SELF = cString("");

function single(name: string): string {
  if (name !== "" && name !== ".." && !name.includes("/")) return name;
  throw systemError("EINVAL", "Not a name that a file can have");
}

function entry(name: string): CString {
  return cString(single(name));
}

function statxCall(
  at: number,
  name: CString,
  into: Uint8Array<ArrayBuffer>,
): Parameters<ReturnType<typeof libc>["statx"]> {
  const flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_EMPTY_PATH;
  return [SYSTEM_CALLS.statx, at, name, flags, STATX_BASIC_STATS, into];
}

function statusAt(at: number, name: CString): Status {
  checked(libc().statx(...statxCall(at, name, scratch)));
  return parseStatus(scratchView);
}

function parseStatus(view: DataView): Status {
  const u32 = (at: number): number => view.getUint32(at, true);
  const u64 = (at: number): number => u32(at) + u32(at + 4) * 2 ** 32;
  const time = (at: number): bigint => view.getBigInt64(at, true) * BILLION + BigInt(u32(at + 8));
  const [mode, major, minor] = [view.getUint16(28, true), u32(136), u32(140)];
  return {
    kind: kindOfMode(mode) ?? "socket",
    mode: mode & PERMISSION_BITS,
    uid: u32(20),
    gid: u32(24),
    size: u64(40),
    allocated: u64(48) * 512,
    mtime: time(112),
    ctime: time(96),
    // As `st_dev` has it.
    fileSystem: (minor & 0xff) + major * 2 ** 8 + (minor >>> 8) * 2 ** 20,
    inode: view.getBigUint64(32, true),
    links: u32(16),
    device: [u32(128), u32(132)],
  };
}

/** A second try would succeed, since the kernel tells of a lost write only once. */
function requireSynced(result: number): void {
  if (result < 0) throw systemError("EIO", "The disk did not take what was written");
}

function unless<Result>(code: string, call: () => Result): Result | undefined {
  try {
    return call();
  } catch (error) {
    if (systemCodeOf(error) !== code) throw error;
  }
}
