// This machine's files, as a backup has to see them. Names and paths are those of base/byte_names.ts.
// A failure has the POSIX `code` that `systemCodeOf` reads, and is ENOTSUP if the platform cannot do it.

export type FileKind =
  | "file"
  | "directory"
  | "symlink"
  | "fifo"
  | "socket"
  | "character-device"
  | "block-device";

/** The part of `st_mode` that tells each. */
export const KIND_BITS: Readonly<Record<FileKind, number>> = {
  "fifo": 0o010000,
  "character-device": 0o020000,
  "directory": 0o040000,
  "block-device": 0o060000,
  "file": 0o100000,
  "symlink": 0o120000,
  "socket": 0o140000,
};
export const PERMISSION_BITS = 0o7777;

const KINDS = new Map(Object.entries(KIND_BITS).map(([kind, bits]) => [bits, kind as FileKind]));

export function kindOfMode(mode: number): FileKind | undefined {
  return KINDS.get(mode & 0o170000);
}

export type DeviceNumber = readonly [major: number, minor: number];

export interface Span {
  readonly offset: number;
  readonly size: number;
}

export interface Status {
  readonly kind: FileKind;
  /** Only the `PERMISSION_BITS`. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** The bytes that it takes on the disk. */
  readonly allocated: number;
  /** In nanoseconds since 1970, as is `ctime`. */
  readonly mtime: bigint;
  readonly ctime: bigint;
  /** With `inode`, what tells one file from another. */
  readonly fileSystem: number;
  readonly inode: bigint;
  readonly links: number;
  /** Which device it stands for, if it is one. */
  readonly device: DeviceNumber;
}

export interface LocalFile extends Disposable {
  status(): Promise<Status>;
  /** Resolves to how many bytes it read, which is 0 only at the end. */
  read(into: Uint8Array, position: number): Promise<number>;
  /** All of the bytes. What is passed over becomes a hole. */
  write(bytes: Uint8Array, position: number): Promise<void>;
  truncate(size: number): Promise<void>;
  sync(): Promise<void>;
  /** Unlike a directory's calls, these cannot reach another file that has taken its name. */
  setOwner(uid: number, gid: number): Promise<void>;
  setXattr(key: string, value: Uint8Array): Promise<void>;
  setMode(mode: number): Promise<void>;
  /** The first hole at or after `position` and before `end`, cut off at `end`. */
  nextHole(position: number, end: number): Promise<Span | undefined>;
}

/**
 * An open directory. A `name` is one entry of it, or "." for itself, and is never followed if it is a
 * symbolic link. Whatever makes a name fails with EEXIST if that is taken.
 */
export interface LocalDirectory extends Disposable {
  /** By which it was reached, for messages. */
  readonly path: string;

  /** Sorted, without "." and "..". */
  list(): Promise<string[]>;
  status(name: string): Promise<Status>;
  openDirectory(name: string): Promise<LocalDirectory>;
  /** For reading. It does not wait for a FIFO's writer, so ask the file what it is. */
  openFile(name: string): Promise<LocalFile>;
  readLink(name: string): Promise<string>;
  /** Sorted by name. Empty where the file system has none. */
  xattrs(name: string): Promise<Map<string, Uint8Array>>;

  /** For reading and writing. This and the next two are made for their owner alone. */
  createFile(name: string): Promise<LocalFile>;
  makeDirectory(name: string): Promise<void>;
  makeSpecial(name: string, kind: FileKind, device?: DeviceNumber): Promise<void>;
  makeSymlink(name: string, target: string): Promise<void>;
  makeHardLink(name: string, from: LocalDirectory, fromName: string): Promise<void>;
  rename(name: string, newName: string, options: { readonly replace: boolean }): Promise<void>;
  unlink(name: string): Promise<void>;
  removeDirectory(name: string): Promise<void>;

  /** It clears the set-ID bits and `security.capability`, so it comes before the next three. */
  setOwner(name: string, uid: number, gid: number): Promise<void>;
  setXattr(name: string, key: string, value: Uint8Array): Promise<void>;
  removeXattr(name: string, key: string): Promise<void>;
  /** A symbolic link has no mode, and is left alone. */
  setMode(name: string, mode: number): Promise<void>;
  setMtime(name: string, nanoseconds: bigint): Promise<void>;

  /** Makes its entries durable. */
  sync(): Promise<void>;
  /** Makes all of its file system durable. Resolves to false where there is no such call. */
  syncFileSystem(): Promise<boolean>;
}

export interface LocalFiles {
  /**
   * Without it, times have milliseconds, names must be UTF-8, no xattr or hole is seen, no special file
   * can be made, and a link that is swapped in between two calls may be followed.
   */
  readonly isExact: boolean;
  /** Symbolic links in `path` are followed. */
  openDirectory(path: string): Promise<LocalDirectory>;
}

export function systemError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** The same for every name of one file. */
export function identityOf({ fileSystem, inode }: Status): string {
  return `${fileSystem}:${inode}`;
}
