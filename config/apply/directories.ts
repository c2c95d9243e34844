// What a plan says of declared directories, from what the gateway knows of them.

import { join } from "node:path";
import { toBase32 } from "../../core/base32.ts";
import { Report } from "../diagnostic.ts";
import {
  DIRECTORIES_FILE,
  readDirectories,
  readSeenDirectories,
} from "../files/directories_file.ts";
import { readIfPresent } from "../files/node_files.ts";
import type { DeclaredDirectory } from "../node_config.ts";

/** `directory` is the node's, and `wanted` its compiled directories file. */
export async function remarksOnDirectories(
  directory: string,
  wanted?: Uint8Array,
): Promise<{ notes: string[]; warnings: string[] }> {
  if (!wanted) return { notes: [], warnings: [] };
  const seen = await readSeenDirectories(directory);
  const [live, next] = [await readIfPresent(join(directory, DIRECTORIES_FILE)), wanted]
    .map((bytes) => bytes ? readDirectories({ path: DIRECTORIES_FILE, bytes }, new Report()) : []);
  // Only the grid file can tell a rebuilt gateway that a directory existed, if every server forgets.
  const created = next.filter((each) => each.servers && seen.has(indexOf(each)));
  // One that no gateway may create is known to exist, and is never noted as seen.
  const replaced = live.filter((old) =>
    (!old.servers || seen.has(indexOf(old))) &&
    next.some((each) => each.name === old.name && indexOf(each) !== indexOf(old))
  );
  return {
    notes: created.map(({ name }) =>
      `the directory "${name}" has been created; declare it as "${name}: { exists: true }", ` +
      "so that no gateway can ever create it again"
    ),
    warnings: replaced.map(({ name }) =>
      `"${name}" now stands for another directory than the one that this gateway has had, whose ` +
      "files it will neither show nor renew under that name; if that is not meant, restore its " +
      `entry in the lock file and ${name}.directory, or adopt the old cap from ${DIRECTORIES_FILE} ` +
      "or the copy that apply keeps"
    ),
  };
}

function indexOf({ cap }: DeclaredDirectory): string {
  return toBase32(cap.storageIndex);
}
