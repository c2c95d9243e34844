import { leaseSecretOf } from "../../core/hashes.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { LeaseSecrets } from "../storage/storage.ts";
import type { Server } from "./server.ts";

/** Each server gets its own secrets, so none can renew or cancel a lease at another. */
export function leaseFor(
  nodeSecret: Uint8Array,
  storageIndex: StorageIndex,
  server: Server,
): LeaseSecrets {
  const { tubId } = server.entry.furl;
  return {
    renew: leaseSecretOf("renewal", nodeSecret, storageIndex, tubId),
    cancel: leaseSecretOf("cancel", nodeSecret, storageIndex, tubId),
  };
}
