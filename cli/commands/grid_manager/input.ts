import { readIfPresent } from "../../../config/files/node_files.ts";
import { MAX_SOURCE_SIZE } from "../../../config/syntax/source.ts";
import { concat, textOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { stdin } from "../../terminal/stdio.ts";

/** The text of a file, or of stdin for `-`. */
export async function readSmallInput(path: string): Promise<string> {
  if (path !== "-") {
    const bytes = await readIfPresent(path);
    if (!bytes) throw new TahoeError("not-found", `cannot read ${path}: it does not exist`);
    return textOf(bytes);
  }
  const parts: Uint8Array[] = [];
  const buffer = new Uint8Array(65536);
  for (let size = 0, count; (count = await stdin.read(buffer)) !== null;) {
    if ((size += count) > MAX_SOURCE_SIZE) {
      throw new TahoeError("too-large", `stdin is over ${MAX_SOURCE_SIZE >> 20} MiB`);
    }
    parts.push(buffer.slice(0, count));
  }
  return textOf(concat(parts));
}
