// Makes a plan's changes. Each file is replaced atomically, and a second run finishes a broken one.

import { lchown } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { fileFailure, TahoeError } from "../../base/errors.ts";
import { replaceFile, syncDirectory } from "../../base/system/durable.ts";
import { ALIASES_FILE, lockAliases } from "../files/aliases.ts";
import { aliasesFor, bytesOf, type Plan, planChanges, type WantedFiles } from "./plan.ts";
import { digestOf, formatRecord, RECORD_FILE } from "./record.ts";

const BACKUP_FOLDER = "private/backups";

export interface Applied extends Plan {
  /** The paths of the copies that were kept of files which `apply` had not written. */
  readonly backups: readonly string[];
}

/** With nothing to change, it writes nothing. */
export async function applyChanges(path: string, wanted: WantedFiles): Promise<Applied> {
  const plan = await planChanges(path, wanted);
  const { directory, changes } = plan;
  if (changes.length === 0) return { ...plan, backups: [] };
  try {
    await Deno.mkdir(directory, { recursive: true });
    await syncDirectory(dirname(directory));
    const write = await writerFor(directory);
    const backups: string[] = [];
    for (const { name, writtenBy, differences } of changes) {
      // It may hold the last copy of that directory's cap.
      const dropsRoot = differences.some(({ isOtherDirectory }) => isOtherDirectory);
      if (!writtenBy || (writtenBy === "apply" && !dropsRoot)) continue;
      const bytes = await Deno.readFile(join(directory, name));
      const backup = join(BACKUP_FOLDER, `${basename(name)}.${stampFor(bytes)}`);
      await write(backup, bytes, 0o600);
      backups.push(join(directory, backup));
    }
    for (const { name } of changes) {
      const file = wanted.get(name);
      if (name === ALIASES_FILE) await writeAliases(directory, wanted, write);
      else if (file) await write(name, file.content, file.mode);
      else await remove(join(directory, name));
    }
    await write(RECORD_FILE, formatRecord(digestsOf(wanted)), 0o600);
    return { ...plan, backups };
  } catch (cause) {
    if (cause instanceof TahoeError) throw cause;
    const hint = "no file is half written; apply again to finish";
    throw fileFailure(`change ${directory}`, cause, hint);
  }
}

type Write = (name: string, content: string | Uint8Array, mode: number) => Promise<void>;

// What root writes goes to the directory's owner, or the node could not read its own files.
async function writerFor(directory: string): Promise<Write> {
  const { uid, gid } = await Deno.stat(directory);
  const owner = Deno.uid() === 0 && uid ? { uid, gid } : undefined;
  const makeFolder = async (path: string): Promise<void> => {
    if (await Deno.stat(path).catch(() => undefined)) return;
    await makeFolder(dirname(path));
    await Deno.mkdir(path, { mode: 0o700 });
    if (owner) await Deno.chown(path, owner.uid, owner.gid);
    await syncDirectory(dirname(path));
  };
  return async (name, content, mode) => {
    const path = join(directory, name);
    await makeFolder(dirname(path));
    await replaceFile(path, content, mode);
    if (owner) await lchown(path, owner.uid, owner.gid ?? -1);
  };
}

/** `add-alias` may be at work too. */
async function writeAliases(directory: string, wanted: WantedFiles, write: Write): Promise<void> {
  const path = join(directory, ALIASES_FILE);
  using _ = await lockAliases(path);
  const merged = await aliasesFor(directory, wanted);
  if (merged) await write(ALIASES_FILE, merged, 0o600);
  const { uid, gid } = await Deno.stat(directory);
  if (Deno.uid() === 0 && uid) await lchown(`${path}.lock`, uid, gid ?? -1);
}

async function remove(path: string): Promise<void> {
  await Deno.remove(path);
  await syncDirectory(dirname(path));
}

function stampFor(bytes: Uint8Array): string {
  return `${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}.${digestOf(bytes).slice(0, 8)}`;
}

// A file that says the same in other words was left alone, so it still counts as edited.
function digestsOf(wanted: WantedFiles): Map<string, string> {
  const files = [...wanted].filter(([name, { role }]) =>
    role !== "identity" && name !== ALIASES_FILE
  );
  return new Map(files.map(([name, file]) => [name, digestOf(bytesOf(file))]));
}
