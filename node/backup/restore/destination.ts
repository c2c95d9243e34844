// The directory that a restore is given. Links are followed in its path, and never below it.

import { basename, dirname } from "node:path";
import { spelledOut } from "../../../base/byte_names.ts";
import { fileFailure, systemCodeOf, unlessMissing } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import type { LocalDirectory, LocalFiles } from "../../../base/system/local/files.ts";
import { UNFINISHED_MODE } from "./folder.ts";

/** Undefined if there is nothing by that name. */
export function openDestination(
  files: LocalFiles,
  path: string,
): Promise<LocalDirectory | undefined> {
  return files.openDirectory(path).catch(unlessMissing).catch(cannot("restore into", path));
}

/** With the directories on its way. */
export async function makeDestination(files: LocalFiles, path: string): Promise<LocalDirectory> {
  const make = async (path: string, mode: number): Promise<LocalDirectory> => {
    using parent = await files.openDirectory(dirname(path)).catch(unlessMissing) ??
      await make(dirname(path), 0o777 & ~process.umask());
    await parent.makeDirectory(basename(path));
    await parent.setMode(basename(path), mode);
    return await parent.openDirectory(basename(path));
  };
  return await make(path, UNFINISHED_MODE).catch(cannot("make", path));
}

export async function openBelow(
  top: LocalDirectory,
  path: readonly string[],
): Promise<LocalDirectory> {
  let directory = await top.openDirectory(path[0] ?? ".");
  for (const name of path.slice(1)) {
    using parent = directory;
    directory = await parent.openDirectory(name);
  }
  return directory;
}

/** For `.catch`. */
export function cannot(action: string, path: string): (cause: unknown) => never {
  return (cause) => {
    if (!systemCodeOf(cause)) throw cause;
    throw fileFailure(`${action} '${printable(spelledOut(path))}'`, cause);
  };
}
