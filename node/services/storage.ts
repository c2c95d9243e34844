// A node's share store, offered over HTTPS and Foolscap.

import type { Identity } from "../../config/identity/identity.ts";
import { systemClock } from "../../base/clock.ts";
import type { Assembly } from "./assembly.ts";
import type { HttpHandler } from "../net/http/server.ts";
import { type Census, startCensus } from "../storage/disk/crawl/census.ts";
import { Expiry } from "../storage/disk/crawl/expiry.ts";
import { careStatistics, censusStatistics, StoreStatistics } from "../storage/disk/statistics.ts";
import { DiskStore } from "../storage/disk/store.ts";
import { foolscapStorage } from "../storage/foolscap/server.ts";
import { Admission } from "../storage/http/admission.ts";
import { storageHandler } from "../storage/http/server.ts";
import { SHARE_CHECKER } from "../upkeep/scrub/replacement_rule.ts";
import { type Scrub, startScrub } from "../upkeep/scrub/scrub.ts";

export interface StorageService {
  readonly store: DiskStore;
  /** `census.state.last?.totals` has the counts of buckets, shares, bytes and leases. */
  readonly census: Census;
  readonly expiry: Expiry;
  /** Absent when it is switched off. */
  readonly scrub?: Scrub;
  /** Absent when only Foolscap is offered. */
  readonly https?: HttpHandler;
}

export async function startStorage(
  { config, identity, swissnums, log, statistics, parts }: Assembly<Identity>,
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
    checker: SHARE_CHECKER,
  });
  parts.defer(async () => {
    await store.close();
    if (store.unfinished) throw store.unfinished;
  });
  observer.store = store;
  const { directory, sizeLimit, scrub: scrubbing } = config.storage;
  const expiry = parts.use(await Expiry.start(config.storage.expiry, directory, systemClock, log));
  const census = parts.use(startCensus(store, directory, systemClock, log, expiry));
  const scrub = scrubbing &&
    parts.use(startScrub({ ...scrubbing, store, directory, clock: systemClock, log }));
  statistics.add(observer);
  statistics.add(censusStatistics(census));
  statistics.add(careStatistics(store, expiry, sizeLimit));
  if (scrub) statistics.add(scrub);
  const { accepted } = swissnums.offer("storage", swissnum, foolscapStorage(store));
  const admission = new Admission(accepted);
  swissnums.watch("storage", ({ accepted }) => admission.accept(accepted));
  const https = config.storage.forceFoolscap
    ? undefined
    : storageHandler({ store, admission, log });
  return { store, census, expiry, scrub, https };
}
