import { takesWrites } from "../../base/system/durable.ts";
import { urlOf } from "../../config/files/web_url.ts";
import { TahoeError } from "../../base/errors.ts";
import { visibleHolderOf } from "../../node/services/lock.ts";

/** What node.url would say, for a node that is running on a disk where it cannot write that. */
export async function unwrittenUrlOf(directory: string): Promise<string | undefined> {
  if (!await visibleHolderOf(directory) || await takesWrites(directory)) return;
  const { loadNodeConfig } = await import("../../config/load.ts");
  const endpoint = (await loadNodeConfig(directory)).config?.web?.listen;
  if (endpoint?.port !== 0) return endpoint && urlOf(endpoint);
  throw new TahoeError("io", `the node in ${directory} is running, but cannot write node.url`, {
    hint: "its disk is full or read-only; give --node-url the address that its log names",
  });
}
