// Puts a node's output in a directory of its own.

import { dirname, join } from "node:path";
import { randomBytes, utf8 } from "../../base/bytes.ts";
import { fileFailure, TahoeError } from "../../base/errors.ts";
import { essenceOf } from "../apply/occupant.ts";
import { replaceFile, syncDirectory } from "../../base/system/durable.ts";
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
  let known = false;
  for (const [path, { content, role }] of output) {
    const present = role === "identity" && await readIfPresent(join(directory, path));
    if (!present) continue;
    if (essenceOf(path, present) !== essenceOf(path, utf8(content))) {
      throw refuse(`its ${path} is not this node's, and an identity is never replaced`);
    }
    known = true;
  }
  if (!known && (await Array.fromAsync(Deno.readDir(directory))).length > 0) {
    throw refuse("it is not empty, and is not this node's");
  }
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
      const path = join(target, name);
      const present = await Deno.readTextFile(path).catch(() => undefined);
      if (present !== content) await replaceFile(path, content, mode);
      await setMode(path, mode);
    }
    if (!exists) await Deno.rename(target, directory);
    await syncDirectory(parent);
  } catch (cause) {
    if (!exists) await Deno.remove(target, { recursive: true }).catch(() => {});
    throw fileFailure(`write ${directory}`, cause);
  }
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
