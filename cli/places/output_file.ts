// Saves fetched content. Afterwards a file is the old one or the whole new one, and never a part.

import { dirname, isAbsolute, join } from "node:path";
import { syncDirectory } from "../../base/system/durable.ts";
import { randomBytes } from "../../base/bytes.ts";
import { systemCodeOf, TahoeError, unlessMissing } from "../../base/errors.ts";
import type { Content } from "../../node/tree/tree.ts";
import { onInterruption } from "../terminal/interruption.ts";
import { printable } from "../../base/printable.ts";
import { cannotWrite, copy } from "../terminal/print.ts";

/** Linux gives up on a chain of symbolic links at the same length. */
const MAX_LINKS = 40;
/** Names for a stream that the caller has opened, even if that is a regular file. */
const DESCRIPTOR_FOLDER = /^\/dev\/fd$|^\/proc\/.*\/fd$/;

/** A symbolic link is followed and kept. A device or FIFO is written as the content arrives. */
export function saveToFile(path: string, pieces: Content): Promise<void> {
  return save(path, pieces).catch(cannotWrite(printable(path)));
}

async function save(path: string, pieces: Content): Promise<void> {
  const older = await Deno.stat(path).catch(unlessMissing);
  if (older?.isDirectory || path.endsWith("/")) {
    throw new TahoeError("usage", `cannot write ${printable(path)}: that names a directory`, {
      hint: "give the name of a file in it",
    });
  }
  const target = older && !older.isFile ? undefined : await fileBehind(path);
  if (target !== undefined) return await replace(target, older, pieces);
  using stream = await Deno.open(path, older?.isFile ? { append: true } : { write: true });
  await copy(pieces, stream);
  if (older?.isBlockDevice) await stream.sync();
}

/** Where links lead, even if no file is there yet; undefined if they lead to an open stream. */
async function fileBehind(path: string): Promise<string | undefined> {
  for (let links = 0; links <= MAX_LINKS; links++) {
    const folder = await Deno.realPath(dirname(path));
    if (DESCRIPTOR_FOLDER.test(folder)) return undefined;
    if (!(await Deno.lstat(path).catch(unlessMissing))?.isSymlink) return path;
    const link = await Deno.readLink(path);
    // Not `join`: only the system knows what `..` means after a link.
    path = isAbsolute(link) ? link : `${folder}/${link}`;
  }
  throw new TahoeError("io", `cannot write ${printable(path)}: too many symbolic links`);
}

async function replace(
  target: string,
  older: Deno.FileInfo | undefined,
  pieces: Content,
): Promise<void> {
  // A rename would pass over the protection of a file that is read-only.
  if (older) (await Deno.open(target, { write: true })).close();
  const folder = await Deno.realPath(dirname(target));
  const draft = join(folder, `.tahoe-${randomBytes(6).toHex()}.part`);
  using _cleanup = onInterruption(() => discard(draft));
  try {
    {
      // Opened in this turn, so that a signal's cleanup cannot come before the file does.
      const mode = older ? 0o600 : 0o666;
      using file = Deno.openSync(draft, { write: true, createNew: true, mode });
      await copy(pieces, file);
      if (older) await inheritAccess(draft, older);
      await file.sync();
    }
    await Deno.rename(draft, target);
  } catch (error) {
    discard(draft);
    throw error;
  }
  await syncDirectory(folder).catch((error) => {
    // A drop box cannot be opened, and some file systems cannot sync a directory.
    if (!["EACCES", "EINVAL", "ENOTSUP"].includes(systemCodeOf(error) ?? "")) throw error;
  });
}

async function inheritAccess(draft: string, { mode, uid, gid }: Deno.FileInfo): Promise<void> {
  if (mode === null) return;
  const sameGroup = await Deno.chown(draft, uid, gid)
    .catch(() => Deno.chown(draft, null, gid))
    .then(() => true, () => false);
  // Another group must not gain the rights of the old one. Some file systems have no modes.
  await Deno.chmod(draft, mode & (sameGroup ? 0o777 : 0o707)).catch(() => {});
}

function discard(draft: string): void {
  try {
    Deno.removeSync(draft);
  } catch {
    // It was never made, or has been renamed.
  }
}
