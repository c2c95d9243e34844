// The small files of a node's directory.

import { dirname, join } from "node:path";
import { fileFailure, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { replaceFile, syncDirectory } from "../../base/system/durable.ts";
import { MAX_SOURCE_SIZE } from "../syntax/source.ts";

/** Contents by path from the node's directory, in the order in which they have to be written. */
export type NodeFiles = ReadonlyMap<string, string>;

export async function readIfPresent(path: string): Promise<Uint8Array | undefined> {
  try {
    const { isFile, size } = await Deno.stat(path);
    if (!isFile) throw new Error("it is not a file");
    if (size > MAX_SOURCE_SIZE) throw new Error(`it is over ${MAX_SOURCE_SIZE >> 20} MiB`);
    return await Deno.readFile(path);
  } catch (error) {
    let cause = error;
    if (systemCodeOf(error) === "ENOENT") {
      // A link into a secret store that is not mounted yet must not be replaced by a new secret.
      if (!await Deno.lstat(path).catch(() => undefined)) return undefined;
      cause = new Error("it is a link to a file that does not exist");
    }
    throw new TahoeError("config", `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** Only the owner can read a FURL, or what goes under private/. */
export async function writeNodeFiles(directory: string, files: NodeFiles): Promise<void> {
  for (const [name, content] of files) {
    const path = join(directory, name);
    const secret = name.startsWith("private/") || name.endsWith(".furl");
    try {
      if (secret && !await Deno.stat(dirname(path)).catch(() => undefined)) {
        await Deno.mkdir(dirname(path), { mode: 0o700 });
        await syncDirectory(directory);
      }
      await replaceFile(path, content, secret ? 0o600 : 0o644);
    } catch (cause) {
      throw fileFailure(`write ${path}`, cause);
    }
  }
}
