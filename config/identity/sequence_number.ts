// announcement-seqnum: the number of the last announcement that this node signed.

import { join } from "node:path";
import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { isUnwritable } from "../../base/system/durable.ts";
import { readIfPresent, writeNodeFiles } from "../files/node_files.ts";
import { soleValueOf } from "../syntax/source.ts";

const FILE = "announcement-seqnum";

/**
 * Above `floor` and every number given before. It is on disk before anyone can hear of it, unless
 * the disk takes no write: then it may be given twice, and the node catches up as after a restore.
 */
export async function nextSequenceNumber(directory: string, floor = 0): Promise<number> {
  const path = join(directory, FILE);
  const text = soleValueOf(await readIfPresent(path) ?? new Uint8Array());
  if (!/^\d{0,15}$/.test(text)) {
    throw new TahoeError("config", `cannot use ${path}: it does not hold a whole number`, {
      hint: "delete it; the node catches up when an introducer shows it its last announcement",
    });
  }
  const next = Math.max(Number(text), floor) + 1;
  await writeNodeFiles(directory, new Map([[FILE, `${next}\n`]])).catch(async (error) => {
    if (!isUnwritable(error)) throw error;
    // Writing over the old number needs no room on most file systems.
    using file = await Deno.open(path, { write: true }).catch(() => undefined);
    await file?.write(utf8(`${next}\n`)).then(() => file.syncData()).catch(() => {});
  });
  return next;
}
