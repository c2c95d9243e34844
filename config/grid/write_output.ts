// Puts a node's output in a directory of its own.

import { dirname, join } from "node:path";
import { equalBytes, randomBytes, utf8 } from "../../base/bytes.ts";
import { fileFailure, TahoeError, unlessMissing } from "../../base/errors.ts";
import { essenceOf } from "../apply/occupant.ts";
import { rotatedIn } from "../apply/rotated.ts";
import { replaceFile, syncDirectory } from "../../base/system/durable.ts";
import { ALIASES_FILE, lockAliases, readAliasesAsUtf8 } from "../files/aliases.ts";
import { aliasesFor } from "../apply/plan.ts";
import { refuseLinkedAliases } from "../files/declared_aliases.ts";
import { DIRECTORIES_FILE } from "../files/directories_file.ts";
import { readIfPresent } from "../files/node_files.ts";
import type { NodeOutput } from "./output.ts";

/** Fails if `directory` holds anything but an earlier output for the same identity. */
export async function checkOutputDirectory(directory: string, output: NodeOutput): Promise<void> {
  const refuse = (why: string) =>
    new TahoeError("conflict", `cannot compile into ${directory}: ${why}`, {
      hint: "no node was written; name another --out, or move that directory away",
    });
  const info = await Deno.lstat(directory).catch(() => undefined);
  if (!info) return;
  if (!info.isDirectory) throw refuse("it is a link or a file");
  if ((await Deno.lstat(join(directory, "private")).catch(() => undefined))?.isSymlink) {
    throw refuse("its private/ is a link");
  }
  const rotated = await rotatedIn(directory, output);
  let known = false;
  for (const [path, { content, role }] of output) {
    const present = role === "identity" && await readIfPresent(join(directory, path));
    if (!present || rotated.has(path)) continue;
    if (essenceOf(path, present) !== essenceOf(path, utf8(content))) {
      throw refuse(`its ${path} is not this node's, and an identity is never replaced`);
    }
    known = true;
  }
  if (!known && (await Array.fromAsync(Deno.readDir(directory))).length > 0) {
    throw refuse("it is not empty, and is not this node's");
  }
  if (await aliasesFor(directory, output)) await refuseLinkedAliases(directory);
}

/** A new directory appears whole or not at all. In an earlier one, each file does. */
export async function writeOutput(directory: string, output: NodeOutput): Promise<void> {
  const exists = await Deno.lstat(directory).catch(() => undefined);
  const parent = dirname(directory);
  const target = exists ? directory : join(parent, `.tahoe-compiling-${randomBytes(4).toHex()}`);
  try {
    await Deno.mkdir(target, { recursive: true });
    await Deno.mkdir(join(target, "private"), { recursive: true, mode: 0o700 });
    await setMode(join(target, "private"), 0o700);
    for (const [name, { content, mode }] of output) {
      if (exists && name === ALIASES_FILE) continue;
      const path = join(target, name);
      const present = await Deno.readTextFile(path).catch(() => undefined);
      if (present !== content) await replaceFile(path, content, mode);
      await setMode(path, mode);
    }
    if (exists) await updateRoots(directory, output);
    else await Deno.rename(target, directory);
    await syncDirectory(parent);
  } catch (cause) {
    if (!exists) await Deno.remove(target, { recursive: true }).catch(() => {});
    throw fileFailure(`write ${directory}`, cause);
  }
}

/** Aliases that were added by hand stay, and a key that the node is no longer given goes. */
async function updateRoots(directory: string, output: NodeOutput): Promise<void> {
  if (!output.has(DIRECTORIES_FILE)) {
    await Deno.remove(join(directory, DIRECTORIES_FILE)).catch(unlessMissing);
  }
  const path = join(directory, ALIASES_FILE);
  const [merged, present] = [await aliasesFor(directory, output), await readAliasesAsUtf8(path)];
  if (!merged || equalBytes(merged, present)) return;
  using _ = await lockAliases(path);
  await replaceFile(path, await aliasesFor(directory, output) ?? merged, 0o600);
}

/** The output holds private keys, so a folder that is made for it is kept out of git. */
export async function makeOutputFolder(path: string): Promise<void> {
  if (await Deno.stat(path).catch(() => undefined)) return;
  try {
    await Deno.mkdir(path, { recursive: true });
    await replaceFile(join(path, ".gitignore"), "# This holds private keys.\n*\n");
  } catch (cause) {
    throw fileFailure(`create ${path}`, cause);
  }
}

/** Whatever the umask. */
async function setMode(path: string, mode: number): Promise<void> {
  if (Deno.build.os !== "windows") await Deno.chmod(path, mode);
}
