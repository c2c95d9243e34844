// Our storage server on loopback, in this process, with our client.

import { NO_LOG } from "../../base/log.ts";
import { dialDirect } from "../../node/net/dial.ts";
import type { TlsIdentity } from "../../node/net/tls/pinned_tls.ts";
import type { DiskStoreOptions } from "../../node/storage/disk/store.ts";
import { Admission } from "../../node/storage/http/admission.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { storageHandler } from "../../node/storage/http/server.ts";
import { IDENTITY, openPort } from "../net/support.ts";
import { openStore } from "./disk_support.ts";

export const SWISSNUM = "testswissnumtestswissnumtestswis";

export async function openServer(
  identity: TlsIdentity = IDENTITY,
  options: Partial<DiskStoreOptions> = {},
) {
  const disk = await openStore(options);
  const admission = new Admission([SWISSNUM]);
  const https = storageHandler({ store: disk.storage, admission, log: NO_LOG });
  const port = await openPort({ https, identity });
  const nurl = { location: port.location, keyHash: port.keyHash, swissnum: SWISSNUM };
  const storage = new HttpStorage(nurl, dialDirect);
  return {
    disk,
    port,
    nurl,
    storage,
    async [Symbol.asyncDispose]() {
      storage.close();
      await port[Symbol.asyncDispose]();
      await disk[Symbol.asyncDispose]();
    },
  };
}
