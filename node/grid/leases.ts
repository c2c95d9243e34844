import { fileSecretOf, leaseSecretOf } from "../../core/hashes.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { LeaseSecrets } from "../storage/storage.ts";
import type { Server } from "./server.ts";

/** Each server gets its own secrets, so none can renew or cancel a lease at another. */
export type Leases = (server: Server) => LeaseSecrets;

export function leasesOn(storageIndex: StorageIndex, nodeSecret: Uint8Array): Leases {
  const renewal = fileSecretOf("renewal", nodeSecret, storageIndex);
  const cancel = fileSecretOf("cancel", nodeSecret, storageIndex);
  return ({ entry: { furl: { tubId } } }) => ({
    renew: leaseSecretOf("renewal", renewal, tubId),
    cancel: leaseSecretOf("cancel", cancel, tubId),
  });
}
