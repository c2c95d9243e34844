// Between a link's metadata and the mode and time that an SFTP client knows.

import { createHash } from "node:crypto";
import type { Link } from "../../../core/directory/listing.ts";
import { isRecord, type Metadata, numberIn } from "../../../core/directory/metadata.ts";
import { capTextsOf, type Target } from "../../../core/directory/target.ts";
import type { GridEntry } from "../../tree/place.ts";
import type { Attributes } from "./wire.ts";

const DIRECTORY = 0o040000;
const FILE = 0o100000;
const OWNER_WRITES = 0o200;
const HALF_A_YEAR = 182 * 86400;
/** Names what `mtime` was set for. Other front ends keep a link's metadata when they replace it. */
const MTIME_FOR = "sftp-mtime-for";

export const FILE_MODE: number = FILE | 0o666;

export function attributesOf(entry: GridEntry, size = entry.size): Attributes {
  const { target, metadata = {} } = entry;
  const full = target.format === "unknown" ? 0 : target.isDirectory ? DIRECTORY | 0o777 : FILE_MODE;
  const linked = isRecord(metadata.tahoe) ? numberIn(metadata.tahoe.linkmotime) : undefined;
  const given = numberIn(metadata.mtime);
  const isGivenHere = MTIME_FOR in metadata && metadata[MTIME_FOR] === markOf(target);
  const seconds = isGivenHere ? given : linked ?? given;
  return {
    size,
    mode: entry.isWritable ? full : full & ~0o222,
    modified: seconds === undefined ? undefined : seconds >>> 0,
  };
}

/** The link's metadata once a client has set a mode or a time. */
export function withAttributes({ target, metadata }: Link, given: Attributes): Metadata {
  const changed = { ...metadata };
  if (given.mode !== undefined) {
    if (given.mode & OWNER_WRITES) delete changed["no-write"];
    else changed["no-write"] = true;
  }
  if (given.modified === undefined) return changed;
  return { ...changed, mtime: given.modified, [MTIME_FOR]: markOf(target) };
}

/** For new content, of which the time that a client gave the old says nothing. */
export function withoutTime(metadata: Metadata): Metadata {
  const { [MTIME_FOR]: mark, mtime: _, ...rest } = metadata;
  return mark === undefined ? metadata : rest;
}

/** A line as `ls -l` prints it, which some clients show and some parse. Times are in UTC. */
export function longNameOf(name: string, attributes: Attributes, nowSeconds: number): string {
  const { mode = 0, size = 0, modified = 0 } = attributes;
  const type = mode & DIRECTORY ? "d" : mode & FILE ? "-" : "?";
  const bits = [..."rwxrwxrwx"].map((letter, i) => mode & (0o400 >> i) ? letter : "-").join("");
  const [, day, month, year, time] = new Date(modified * 1000).toUTCString().split(" ");
  const when = Math.abs(nowSeconds - modified) < HALF_A_YEAR ? time.slice(0, 5) : ` ${year}`;
  const owned = `${type}${bits}    1 tahoe    tahoe    ${String(size).padStart(8)}`;
  return `${owned} ${month} ${day} ${when} ${name}`;
}

function markOf(target: Target): string {
  return createHash("sha256").update(capTextsOf(target).readCap ?? "").digest("hex").slice(0, 16);
}
