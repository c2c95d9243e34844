import { join } from "node:path";
import { loadNodeConfig } from "../../../config/load.ts";
import { isKind, messageOf, TahoeError } from "../../../base/errors.ts";
import { systemDisk } from "../../../node/storage/disk/system_disk.ts";
import { absolutePath } from "../../places/local_path.ts";
import { quoted } from "../../../base/quoting.ts";

/** Follows `storage_dir`. A directory without a usable tahoe.cfg is taken to have the default. */
export async function shareDirectoryOf(node: string): Promise<string> {
  const compiled = await loadNodeConfig(absolutePath(node)).catch((error) => {
    if (!isKind(error, "config", "io")) throw error;
  });
  return join(
    compiled?.config?.storage?.directory ?? join(absolutePath(node), "storage"),
    "shares",
  );
}

/** Sorted, share numbers by their value. Empty if there is no such directory. */
export async function namesIn(directory: string): Promise<string[]> {
  const names = await systemDisk.list(directory).catch((error) => {
    throw new TahoeError("io", `cannot list ${quoted(directory)}: ${messageOf(error)}`);
  });
  const isBucket = names.every((name) => /^\d+$/.test(name));
  return isBucket ? names.sort((a, b) => Number(a) - Number(b)) : names.sort();
}
