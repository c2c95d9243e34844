// Owner, mode, time and extended attributes: what a user can set, what differs, and setting them.

import { equalBytes } from "../../../base/bytes.ts";
import { isDiskFull, messageOf, systemCodeOf } from "../../../base/errors.ts";
import type { LocalDirectory, LocalFile, Status } from "../../../base/system/local/files.ts";
import type { Saved } from "../format.ts";

const [SET_UID, SET_GID] = [0o4000, 0o2000];
const ROOT_XATTRS = /^(?:trusted|security)\./;
/** The system adds others by itself, such as SELinux's labels, so those are never one too many. */
const CHOSEN_XATTRS = /^(?:user|trusted)\.|^system\.posix_acl_|^security\.capability$/;
const MILLISECOND = 1_000_000n;

/** A way in which a local file is not what was saved. */
export type Aspect =
  | "kind"
  | "content"
  | "target"
  | "device"
  | "hard-link"
  | "mode"
  | "owner"
  | "mtime"
  | "xattrs";

export interface User {
  readonly uid: number;
  readonly groups: readonly number[];
}

export function currentUser(): User {
  const groups = [process.getegid?.() ?? [], process.getgroups?.() ?? []].flat();
  return { uid: process.geteuid?.() ?? -1, groups };
}

/** `saved` itself if `user` can set all of it. A set-ID bit never goes to another owner than its own. */
export function attainable(saved: Saved, user: User): Saved {
  const isRoot = user.uid === 0;
  const uid = isRoot || saved.uid === user.uid ? saved.uid : undefined;
  const gid = isRoot || user.groups.includes(saved.gid ?? -1) ? saved.gid : undefined;
  const barred = saved.kind === "directory"
    ? 0
    : (uid === undefined ? SET_UID : 0) | (gid === undefined ? SET_GID : 0);
  const mode = saved.mode && saved.mode & ~barred;
  const xattrs = [...saved.xattrs ?? []].filter(([key]) => isRoot || !ROOT_XATTRS.test(key));
  const isAll = uid === saved.uid && gid === saved.gid && mode === saved.mode &&
    xattrs.length === (saved.xattrs?.size ?? 0);
  return isAll ? saved : { ...saved, uid, gid, mode, xattrs: saved.xattrs && new Map(xattrs) };
}

/** What was not saved does not differ. `isExact` is that of the local files. */
export function differingAttributes(
  saved: Saved,
  found: Status,
  xattrs: ReadonlyMap<string, Uint8Array>,
  isExact: boolean,
): Aspect[] {
  const { mode = found.mode, uid = found.uid, gid = found.gid, mtime = found.mtime } = saved;
  const leeway = isExact && saved.isExact ? 0n : MILLISECOND;
  const aspects: Aspect[] = [];
  if (mode !== found.mode && saved.kind !== "symlink") aspects.push("mode");
  if (uid !== found.uid || gid !== found.gid) aspects.push("owner");
  if (mtime > found.mtime + leeway || mtime < found.mtime - leeway) aspects.push("mtime");
  if (missingXattrs(saved, xattrs).length + surplusXattrs(saved, xattrs).length > 0) {
    aspects.push("xattrs");
  }
  return aspects;
}

/**
 * Sets all that it can, the mode last, and says what it could not. What grants rights goes to `file`
 * if that is given, so that nobody gains them by putting a program of theirs under the name.
 */
export async function setAttributes(
  { directory, name, file }: { directory: LocalDirectory; name: string; file?: LocalFile },
  saved: Saved,
  isExact: boolean,
): Promise<{ status: Status; failures: string[] }> {
  const target: Pick<LocalFile, "status" | "setOwner" | "setXattr" | "setMode"> = file ?? {
    status: () => directory.status(name),
    setOwner: (uid, gid) => directory.setOwner(name, uid, gid),
    setXattr: (key, value) => directory.setXattr(name, key, value),
    setMode: (mode) => directory.setMode(name, mode),
  };
  const failures: string[] = [];
  const attempt = (what: string, change: Promise<void>): Promise<boolean> =>
    change.then(() => true, (error) => {
      if (!systemCodeOf(error) || isDiskFull(error)) throw error;
      failures.push(`cannot set ${what}: ${messageOf(error)}`);
      return false;
    });
  const before = await target.status();
  const { uid = before.uid, gid = before.gid, mtime } = saved;
  let { mode } = saved;
  const changesOwner = uid !== before.uid || gid !== before.gid;
  if (changesOwner) {
    const isOwned = await attempt("its owner", target.setOwner(uid, gid));
    if (!isOwned) mode &&= mode & ~(SET_UID | SET_GID);
  }
  if (mtime !== undefined && mtime !== before.mtime) {
    await attempt("its time", directory.setMtime(name, mtime));
  }
  // A new file inherits its directory's ACL, which could let others read it.
  const xattrs = saved.xattrs ? await directory.xattrs(name) : new Map();
  for (const key of surplusXattrs(saved, xattrs)) {
    await attempt(`its attribute ${key}`, directory.removeXattr(name, key));
  }
  for (const key of missingXattrs(saved, xattrs)) {
    await attempt(`its attribute ${key}`, target.setXattr(key, saved.xattrs!.get(key)!));
  }
  // Both a new owner and an ACL change the mode.
  if (mode !== undefined && (mode !== before.mode || changesOwner || saved.xattrs?.size)) {
    await attempt("its mode", target.setMode(mode));
  }
  const status = await target.status();
  if (failures.length > 0) return { status, failures };
  // Some file systems take a change without a word, and keep something else.
  const lost = differingAttributes({ ...saved, xattrs: undefined }, status, new Map(), isExact);
  return { status, failures: lost.map((aspect) => `the file system did not keep its ${aspect}`) };
}

/** In an order that works: an ACL may take away the right to set the others. */
function missingXattrs(saved: Saved, found: ReadonlyMap<string, Uint8Array>): string[] {
  return [...saved.xattrs ?? []]
    .filter(([key, value]) => !found.has(key) || !equalBytes(value, found.get(key)!))
    .map(([key]) => key)
    .sort((a, b) =>
      Number(a === "system.posix_acl_access") - Number(b === "system.posix_acl_access")
    );
}

function surplusXattrs(
  { xattrs, lacksXattrs }: Saved,
  found: ReadonlyMap<string, unknown>,
): string[] {
  if (!xattrs || lacksXattrs) return [];
  return [...found.keys()].filter((key) => !xattrs.has(key) && CHOSEN_XATTRS.test(key));
}
