// A node's share store, offered over HTTPS and Foolscap.

import type { Identity } from "../config/identity.ts";
import { systemClock } from "../core/clock.ts";
import type { Assembly } from "./assembly.ts";
import type { HttpHandler } from "./net/http/server.ts";
import { type Census, startCensus } from "./storage/disk/census.ts";
import { censusStatistics, StoreStatistics } from "./storage/disk/statistics.ts";
import { DiskStore } from "./storage/disk/store.ts";
import { foolscapStorage } from "./storage/foolscap/server.ts";
import { storageHandler } from "./storage/http/server.ts";

export interface StorageService {
  readonly store: DiskStore;
  /** `census.state.last?.totals` has the counts of buckets, shares, bytes and leases. */
  readonly census: Census;
  /** Absent when only Foolscap is offered. */
  readonly https?: HttpHandler;
}

export async function startStorage(
  { config, identity, tub, log, statistics, parts }: Assembly<Identity>,
): Promise<StorageService | undefined> {
  if (!config.storage || !identity.storage) return;
  const { tubId, swissnum } = identity.storage.furl;
  const observer = new StoreStatistics(config.storage, systemClock);
  const store = await DiskStore.open({
    ...config.storage,
    tubId,
    clock: systemClock,
    log,
    observer,
  });
  parts.defer(() => store.close());
  const census = parts.use(startCensus(store, config.storage.directory, systemClock, log));
  statistics.add(observer);
  statistics.add(censusStatistics(census));
  tub.register(swissnum, foolscapStorage(store));
  const https = config.storage.forceFoolscap ? undefined : storageHandler({ store, swissnum, log });
  return { store, census, https };
}
