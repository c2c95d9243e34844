// A node's upload helper, offered over Foolscap.

import { join } from "node:path";
import type { Identity } from "../../config/identity/identity.ts";
import type { Assembly } from "./assembly.ts";
import type { Context } from "../files/context.ts";
import { Helper } from "../files/helper/helper.ts";
import { Staging } from "../files/helper/staging.ts";
import { counter, gauge } from "../stats/metrics.ts";

export function startHelper(
  { config, identity, swissnums, statistics, parts }: Assembly<Identity>,
  files: Context,
): Helper | undefined {
  if (files.helper) {
    const connection = files.helper;
    const help = "Whether this node is connected to its upload helper.";
    statistics.add({ metrics: () => [gauge("helper_connected", help, +!!connection.address)] });
  }
  if (!identity.helperFurl) return;
  const staging = new Staging(join(config.directory, "helper"), config.storage?.reservedSpace ?? 0);
  const helper = parts.use(new Helper(files, staging));
  statistics.add(helper);
  statistics.add({
    metrics: () => [
      gauge("helper_uploads_active", "Uploads that the helper is working on.", helper.activeCount),
      counter(
        "helper_fetched_bytes_total",
        "Ciphertext that the helper took from gateways.",
        helper.counters()["chk_upload_helper.fetched_bytes"],
      ),
    ],
  });
  swissnums.offer("helper", identity.helperFurl.swissnum, helper.service);
  return helper;
}
