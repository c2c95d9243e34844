// announcement-seqnum: the number of the last announcement that this node signed.

import { join } from "node:path";
import { TahoeError } from "../core/errors.ts";
import { readIfPresent, writeNodeFiles } from "./node_files.ts";
import { soleValueOf } from "./source.ts";

const FILE = "announcement-seqnum";

/** Above `floor` and every number given before. It is on disk before anyone can hear of it. */
export async function nextSequenceNumber(directory: string, floor = 0): Promise<number> {
  const path = join(directory, FILE);
  const text = soleValueOf(await readIfPresent(path) ?? new Uint8Array());
  if (!/^\d{0,15}$/.test(text)) {
    throw new TahoeError("config", `cannot use ${path}: it does not hold a whole number`, {
      hint: "delete it; the node catches up when an introducer shows it its last announcement",
    });
  }
  const next = Math.max(Number(text), floor) + 1;
  await writeNodeFiles(directory, new Map([[FILE, `${next}\n`]]));
  return next;
}
