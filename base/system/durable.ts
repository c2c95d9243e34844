// Writes that survive a crash: afterwards a file is the old one or the new one, and never a part.

import { dirname, join } from "node:path";
import { randomBytes, utf8, writeAll } from "../bytes.ts";
import { isDiskFull, systemCodeOf, TahoeError } from "../errors.ts";

/** Enough for all that a node writes as it starts. */
const TRIAL_SIZE = 64 * 1024;

/** Whether a write failed because its disk is full or read-only. */
export function isUnwritable(error: unknown): boolean {
  const cause = error instanceof TahoeError ? error.cause : error;
  return isDiskFull(cause) || systemCodeOf(cause) === "EROFS";
}

/** False if the disk of `directory` is read-only, full, or all but full. */
export async function takesWrites(directory: string): Promise<boolean> {
  const trial = join(directory, `${randomBytes(4).toHex()}.tmp`);
  return await Deno.writeFile(trial, randomBytes(TRIAL_SIZE))
    .then(() => true, (error) => !isUnwritable(error))
    .finally(() => Deno.remove(trial).catch(() => {}));
}

/** A new or renamed entry is durable only once its directory is synced. */
export async function syncDirectory(path: string): Promise<void> {
  if (Deno.build.os === "windows") return; // Windows cannot open a directory for syncing.
  using directory = await Deno.open(path);
  await directory.sync();
}

export async function replaceFile(
  path: string,
  content: string | Uint8Array | Generator<Uint8Array>,
  mode = 0o644,
): Promise<void> {
  const temp = `${path}.${randomBytes(4).toHex()}.tmp`;
  try {
    {
      using file = await Deno.open(temp, { write: true, createNew: true, mode });
      const bytes = typeof content === "string" ? utf8(content) : content;
      for (const piece of bytes instanceof Uint8Array ? [bytes] : bytes) {
        await writeAll(file, piece);
      }
      await file.sync();
    }
    await Deno.rename(temp, path);
  } catch (error) {
    await Deno.remove(temp).catch(() => {});
    throw error;
  }
  await syncDirectory(dirname(path));
}

/** Fails if the name is taken. The caller syncs the directory, if the new name has to last. */
export async function createFile(path: string, content: string, mode?: number): Promise<void> {
  const temp = `${path}.${randomBytes(4).toHex()}.draft`;
  try {
    await replaceFile(temp, content, mode);
    // Unlike a rename, a link replaces nothing.
    await Deno.link(temp, path);
  } finally {
    await Deno.remove(temp).catch(() => {});
  }
}
