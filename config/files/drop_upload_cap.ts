// private/drop_upload_dircap: the write cap of the directory that drop-upload fills.

import { join } from "node:path";
import { TahoeError } from "../../base/errors.ts";
import { isMutable, type MutableCap, parseCap } from "../../core/caps.ts";
import { soleValueOf } from "../syntax/source.ts";
import { unlessMalformed } from "./directories_file.ts";
import { readIfPresent } from "./node_files.ts";

export const DROP_UPLOAD_CAP_FILE = "private/drop_upload_dircap";

export function dropUploadCapIn(text: string): MutableCap | undefined {
  const cap = unlessMalformed(() => parseCap(text));
  return cap && isMutable(cap) && cap.isDirectory && cap.writeKey ? cap : undefined;
}

/** `directory` is the node's. It is read at each use, since it takes a running node to make one. */
export async function readDropUploadCap(directory: string): Promise<MutableCap> {
  const bytes = await readIfPresent(join(directory, DROP_UPLOAD_CAP_FILE));
  const cap = bytes && dropUploadCapIn(soleValueOf(bytes));
  if (cap) return cap;
  const problem = bytes ? "does not hold a directory's write cap alone" : "does not exist";
  throw new TahoeError("config", `${DROP_UPLOAD_CAP_FILE} ${problem}`, {
    hint: "put in it the cap that `tahoe mkdir` prints, with no alias or path",
  });
}
