// Lists a local tree. Whatever cannot be part of it is reported, and the walk goes on.

import { join } from "node:path";
import { messageOf, systemCodeOf } from "../../base/errors.ts";
import { type Folder, type Leaf, MAX_DEPTH } from "./tree.ts";

interface Omission {
  readonly path: string;
  readonly cause: "symlink" | "special" | "other";
  readonly reason: string;
}

interface WalkOptions {
  /** Whether names must differ under NFC, as those of a directory on the grid do. */
  readonly forGrid: boolean;
  readonly omit: (omission: Omission) => void;
}

function omissionFor(path: string, error: unknown): Omission {
  const reason = systemCodeOf(error) === "ENOENT" ? "it vanished" : messageOf(error);
  return { path, cause: "other", reason };
}

/** It fails only if `root` itself cannot be listed. */
export async function walkLocal(root: string, options: WalkOptions): Promise<Folder<Leaf>> {
  return await walk(root, [identityOf(await Deno.stat(root))], options);
}

async function walk(
  folder: string,
  ancestors: readonly (string | undefined)[],
  options: WalkOptions,
): Promise<Folder<Leaf>> {
  const entries = await Array.fromAsync(Deno.readDir(folder));
  // Of names that are equal under NFC, the one already in that form comes first, and is kept.
  const rank = (name: string): number => Number(name !== name.normalize("NFC"));
  entries.sort((a, b) => rank(a.name) - rank(b.name) || (a.name < b.name ? -1 : 1));
  const children: Folder<Leaf>["children"] = new Map();
  const taken = new Set<string>();
  for (const { name } of entries) {
    const path = join(folder, name);
    const omit = (reason: string, cause: Omission["cause"] = "other"): void =>
      options.omit({ path, cause, reason });
    const key = options.forGrid ? name.normalize("NFC") : name;
    try {
      // The runtime puts U+FFFD for bytes that are not UTF-8, so that name is missing or repeated.
      if (name.includes("\ufffd") && (taken.has(key) || !exists(path))) {
        omit("its name is not UTF-8");
        continue;
      }
      const info = examine(path);
      const identity = identityOf(info);
      if (info.isSymlink) omit("it is a symbolic link that was not followed", "symlink");
      else if (!info.isFile && !info.isDirectory) omit("it is a special file", "special");
      else if (taken.has(key)) omit("another name there is the same under Unicode normalization");
      else if (info.isFile) children.set(name, { kind: "file", path, size: info.size });
      else if (identity && ancestors.includes(identity)) omit("it leads back to a directory above");
      else if (ancestors.length >= MAX_DEPTH) omit(`it is over ${MAX_DEPTH} directories deep`);
      else children.set(name, await walk(path, [...ancestors, identity], options));
      if (children.has(name) || name.includes("\ufffd")) taken.add(key);
    } catch (error) {
      if (!systemCodeOf(error)) throw error;
      options.omit(omissionFor(path, error));
    }
  }
  return { kind: "directory", path: folder, children };
}

function examine(path: string): Deno.FileInfo {
  const info = Deno.lstatSync(path);
  try {
    return info.isSymlink ? Deno.statSync(path) : info;
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) throw error;
    return info;
  }
}

function exists(path: string): boolean {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}

function identityOf({ dev, ino }: Deno.FileInfo): string | undefined {
  // A number past 2^53 has been rounded, and could equal another directory's.
  return ino && Number.isSafeInteger(ino) ? `${dev}:${ino}` : undefined;
}
