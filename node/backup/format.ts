// What a link in a snapshot says of the local file that it was made from. docs/reference/snapshots.md
// has the keys. Whatever is missing or malformed is left out, so that any directory can be read as one.

import { createHash } from "node:crypto";
import { percentDecoded, percentEncoded, spelledOut } from "../../base/byte_names.ts";
import { utf8 } from "../../base/bytes.ts";
import {
  type DeviceNumber,
  type FileKind,
  KIND_BITS,
  kindOfMode,
  PERMISSION_BITS,
  type Span,
} from "../../base/system/local/files.ts";
import { isRecord, type Metadata, numberIn } from "../../core/directory/metadata.ts";
import type { Directory, Entry } from "../tree/tree.ts";

/** The cap of whatever is neither a file nor a directory. */
export const EMPTY_CAP = "URI:LIT:";
/** Of one entry's names and values together. Linux lets one value have 64 KiB. */
export const MAX_XATTR_BYTES: number = 128 << 10;
export const MAX_HOLES = 1024;
/** Leaves room for a number within the 255 bytes that a file system takes. */
const MAX_STAND_IN_BYTES = 240;
const MAX_TARGET_LENGTH = 4095;
const MAX_ID = 2 ** 32 - 2;
const BILLION = 1_000_000_000n;

export type SavedKind = Exclude<FileKind, "socket">;

export interface Saved {
  readonly kind: SavedKind;
  /**
   * Whether all was recorded. Python and earlier releases have only a rounded `mtime`, the mode and the
   * owner, which may date from an earlier backup; then no xattrs here does not mean that there were none.
   */
  readonly isExact: boolean;
  /** Only the `PERMISSION_BITS`. */
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
  /** In nanoseconds since 1970. */
  readonly mtime?: bigint;
  /** Of a file. */
  readonly size?: number;
  /** Of a symbolic link, which always has one. */
  readonly target?: string;
  /** Of a device, which always has one. */
  readonly device?: DeviceNumber;
  /** Entries of one snapshot that agree in this and in their caps were one file. */
  readonly hardLink?: string;
  readonly xattrs?: ReadonlyMap<string, Uint8Array>;
  /** It had xattrs besides these, which were unreadable or over `MAX_XATTR_BYTES`. */
  readonly lacksXattrs?: boolean;
  /**
   * In order, or "many" for over `MAX_HOLES`: then any block of zeros may be one. The cap has the whole
   * content, so leave a hole only where that has zeros.
   */
  readonly holes?: readonly Span[] | "many";
  /** Of a directory: how many entries in or below it the backup failed to save. Never 0. */
  readonly omitted?: number;
}

export interface SavedEntry {
  /** The local name, as in base/byte_names.ts. It is "..", or has a "/", only if `linkName` does. */
  readonly name: string;
  readonly linkName: string;
  readonly entry: Entry;
  /** For a cap of an unknown kind, that of a file: look at `entry.kind` first. */
  readonly saved: Saved;
}

/** By local name, each of which comes once. */
export function savedChildrenOf(directory: Directory): Map<string, SavedEntry> {
  const children = new Map<string, SavedEntry>();
  for (const [linkName, entry] of directory.children) {
    // A link that can be replaced keeps its metadata, whatever it then leads to.
    const metadata = directory.isMutable ? withoutRecord(entry.metadata) : entry.metadata ?? {};
    const saved = savedOf(entry, metadata);
    const exact = saved.isExact ? exactNameIn(metadata.unix as Metadata, linkName) : undefined;
    const isFree = exact !== undefined && !directory.children.has(exact) && !children.has(exact);
    const name = isFree ? exact : linkName;
    children.set(name, { name, linkName, entry, saved });
  }
  return children;
}

/** Of a snapshot's top directory. `metadata` is that of its link in Archives, or of Latest. */
export function savedTopOf(metadata: Metadata | undefined, top: Directory): Saved {
  const record = metadata?.unix;
  const links = Array.from(top.children, ([name, { metadata }]) => [name, metadata] as const);
  const belongs = !top.isMutable && isRecord(record) && record.listing === fingerprintOf(links);
  return savedOf(top, belongs ? metadata! : {});
}

/** What a link in Archives says, without the read of the snapshot that `savedTopOf` needs. */
export function omittedFrom(link: Pick<Entry, "metadata"> | undefined): number {
  const record = link?.metadata?.unix;
  return isRecord(record) ? integerIn(record.omitted) ?? 0 : 0;
}

/** `name` is given where it differs from the link's. */
export function metadataOf(saved: Saved, name?: string): Metadata {
  const { kind, mode, mtime, target, xattrs, holes } = saved;
  return {
    mtime: mtime === undefined ? undefined : secondsOf(mtime),
    st_mode: mode === undefined ? undefined : KIND_BITS[kind] | mode,
    st_uid: saved.uid,
    st_gid: saved.gid,
    unix: {
      mtime_ns: mtime?.toString(),
      size: saved.size,
      name: name && percentEncoded(name),
      target: target && percentEncoded(target),
      device: saved.device,
      hard_link: saved.hardLink,
      xattrs: xattrs?.size
        ? Array.from(xattrs, ([key, value]) => [percentEncoded(key), value.toBase64()])
        : undefined,
      lacks_xattrs: saved.lacksXattrs || undefined,
      holes: holes === "many" ? holes : holes?.map(({ offset, size }) => [offset, size]),
      omitted: saved.omitted || undefined,
    },
  };
}

/** For the links to a snapshot. `links` are the names and metadata of its top directory's children. */
export function topMetadataOf(saved: Saved, links: Iterable<NamedMetadata>): Metadata {
  const metadata = metadataOf(saved);
  return { ...metadata, unix: { ...metadata.unix as Metadata, listing: fingerprintOf(links) } };
}

/** For each of a directory's local names, in their order, one that a link can have and no other has. */
export function linkNamesOf(names: readonly string[]): string[] {
  const isFit = (name: string): boolean => name.isWellFormed() && name === name.normalize("NFC");
  if (names.every(isFit)) return [...names];
  const taken = new Set(names.filter(isFit));
  return names.map((name) => {
    if (isFit(name)) return name;
    const standIn = standInFor(name);
    let free = standIn;
    for (let number = 2; taken.has(free); number++) free = `${standIn} (${number})`;
    taken.add(free);
    return free;
  });
}

export function secondsOf(nanoseconds: bigint): number {
  return Number(nanoseconds / BILLION) + Number(nanoseconds % BILLION) / 1e9;
}

type NamedMetadata = readonly [string, Metadata | undefined];

/** Unlike a hash of the cap, it is the same after `tahoe reencode`. */
function fingerprintOf(links: Iterable<NamedMetadata>): string {
  const hash = createHash("sha256");
  const lines = Array.from(links, ([name, metadata]) => JSON.stringify([name, metadata?.unix]));
  for (const line of lines.sort()) hash.update(line);
  return hash.digest("hex").slice(0, 32);
}

function standInFor(name: string): string {
  const characters = [...spelledOut(name, "%").normalize("NFC")].slice(0, MAX_STAND_IN_BYTES);
  while (utf8(characters.join("")).length > MAX_STAND_IN_BYTES) characters.pop();
  return characters.join("");
}

function withoutRecord(metadata: Metadata = {}): Metadata {
  return metadata.unix === undefined ? metadata : {};
}

function exactNameIn(record: Metadata, linkName: string): string | undefined {
  const name = bytesIn(record.name);
  if (name === undefined || /^\.\.?$|\//.test(name)) return undefined;
  const standIn = standInFor(name);
  return [linkName, linkName.replace(/ \(\d+\)$/, "")].includes(standIn) ? name : undefined;
}

function savedOf(entry: Entry, metadata: Metadata): Saved {
  const plain = entry.kind === "directory" ? "directory" : "file";
  const bare = {
    kind: plain,
    isExact: false,
    size: plain === "file" ? entry.size : undefined,
  } as const;
  const mode = integerIn(metadata.st_mode, 0o177777);
  const kind = mode === undefined ? plain : kindOfMode(mode);
  const common = {
    mode: mode === undefined ? undefined : mode & PERMISSION_BITS,
    uid: integerIn(metadata.st_uid, MAX_ID),
    gid: integerIn(metadata.st_gid, MAX_ID),
  };
  const record = metadata.unix;
  if (!isRecord(record)) {
    return kind === plain ? { ...bare, ...common, mtime: roundedTimeIn(metadata.mtime) } : bare;
  }
  const own = entry.isMutable ? undefined : ownPartOf(kind, entry, record);
  if (!own) return bare;
  const { mtime_ns: time, hard_link: hardLink } = record;
  const xattrs = xattrsIn(record.xattrs ?? []);
  const isLinked = plain === "file" && typeof hardLink === "string" && hardLink.length <= 64;
  return {
    ...common,
    ...own,
    isExact: true,
    mtime: typeof time === "string" && /^-?\d{1,27}$/.test(time) ? BigInt(time) : undefined,
    hardLink: isLinked ? hardLink : undefined,
    xattrs: xattrs ?? new Map(),
    lacksXattrs: !xattrs || record.lacks_xattrs === true,
  };
}

/** Undefined if the record cannot be about this cap. */
function ownPartOf(
  kind: FileKind | undefined,
  entry: Entry,
  record: Metadata,
): Omit<Saved, "isExact"> | undefined {
  if (kind === "directory") {
    if (entry.kind !== "directory") return undefined;
    const omitted = integerIn(record.omitted);
    return omitted ? { kind, omitted } : { kind };
  }
  if (kind === "file") {
    const size = integerIn(record.size);
    if (entry.kind !== "file" || size === undefined || size !== entry.size) return undefined;
    return { kind, size, holes: holesIn(record.holes, size) };
  }
  if (entry.readCap !== EMPTY_CAP || kind === undefined || kind === "socket") return undefined;
  if (kind === "fifo") return { kind };
  if (kind === "symlink") {
    const target = bytesIn(record.target);
    return target === undefined ? undefined : { kind, target };
  }
  const numbers = Array.isArray(record.device) ? record.device : [];
  const [major, minor] = [integerIn(numbers[0], 0xfff), integerIn(numbers[1], 0xffffff)];
  return major === undefined || minor === undefined ? undefined : { kind, device: [major, minor] };
}

function integerIn(value: unknown, most = Number.MAX_SAFE_INTEGER): number | undefined {
  const number = numberIn(value) ?? NaN;
  return Number.isInteger(number) && number >= 0 && number <= most ? number : undefined;
}

function roundedTimeIn(value: unknown): bigint | undefined {
  const microseconds = Math.round((numberIn(value) ?? NaN) * 1e6);
  return Number.isSafeInteger(microseconds) ? BigInt(microseconds) * 1000n : undefined;
}

/** A name or a path: not empty, and without a zero byte. */
function bytesIn(value: unknown): string | undefined {
  if (typeof value !== "string" || value.length > 3 * MAX_TARGET_LENGTH) return undefined;
  const name = percentDecoded(value);
  return name === "" || name.includes("\0") ? undefined : name;
}

function xattrsIn(value: unknown): Map<string, Uint8Array> | undefined {
  if (!Array.isArray(value)) return undefined;
  const xattrs = new Map<string, Uint8Array>();
  let room = MAX_XATTR_BYTES;
  for (const pair of value) {
    const [key, text] = Array.isArray(pair) ? [bytesIn(pair[0]), pair[1]] : [];
    if (key === undefined || typeof text !== "string" || text.length > 2 * room + 4) {
      return undefined;
    }
    try {
      xattrs.set(key, Uint8Array.fromBase64(text));
    } catch {
      return undefined;
    }
    if ((room -= key.length + xattrs.get(key)!.length) < 0) return undefined;
  }
  return xattrs;
}

function holesIn(value: unknown, fileSize: number): Saved["holes"] {
  if (value === undefined) return undefined;
  if (!Array.isArray(value) || value.length > MAX_HOLES) return "many";
  const holes: Span[] = [];
  let end = 0;
  for (const pair of value) {
    const [offset, size] = Array.isArray(pair) ? [integerIn(pair[0]), integerIn(pair[1])] : [];
    if (offset === undefined || !size || offset < end || offset + size > fileSize) return "many";
    holes.push({ offset, size });
    end = offset + size;
  }
  return holes;
}
