// Where things are in this checkout, and how tools that run at the same time share its cache.

import { join, relative, resolve } from "node:path";
import { unlessMissing } from "../base/errors.ts";

export const ROOT: string = resolve(import.meta.dirname!, "..");
export const CACHE: string = join(ROOT, ".cache");
const PRODUCT_FOLDERS = ["cli", "node", "config", "core", "base"];

/** Runs `action` while no other process holds the lock `name`. A process that dies lets go. */
export async function exclusively<T>(name: string, action: () => Promise<T>): Promise<T> {
  await Deno.mkdir(CACHE, { recursive: true });
  using lock = await Deno.open(join(CACHE, `${name}.lock`), { create: true, write: true });
  await lock.lock(true);
  return await action();
}

/** Every file under `folder`, sorted. A missing folder has none. */
export async function filesUnder(folder: string): Promise<string[]> {
  const entries = await Array.fromAsync(Deno.readDir(folder)).catch(unlessMissing) ?? [];
  const nested = await Promise.all(entries.map((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory ? filesUnder(path) : [path];
  }));
  return nested.flat().sort();
}

/** The files that make up the product, as paths from the root. */
export async function productFiles(): Promise<string[]> {
  const nested = await Promise.all(PRODUCT_FOLDERS.map((folder) => filesUnder(join(ROOT, folder))));
  return ["mod.ts", ...nested.flat().map((path) => relative(ROOT, path))];
}
