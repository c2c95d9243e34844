import assert from "node:assert/strict";
import { parse } from "yaml";
import { parseNurl } from "../../core/addresses.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { systemClock } from "../../base/clock.ts";
import { inBatches } from "../../node/storage/http/batch_client.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { Grid } from "../support/grid.ts";
import { storageConformance } from "./conformance.ts";
import { openServer } from "./http_support.ts";

storageConformance("our HTTP client on our server", () => openServer());

storageConformance("our HTTP client on our server, in batches", async () => {
  const server = await openServer();
  await server.storage.version();
  assert.ok(server.storage.takesBatches);
  return { ...server, storage: inBatches(server.storage, systemClock) };
});

storageConformance("our HTTP client on Python's server", async () => {
  await using held = new AsyncDisposableStack();
  const grid = held.use(new Grid());
  const server = await grid.addServer({ by: "python" });
  const { ann } = parse(grid.serversYaml()).storage[grid.serverId(server)];
  const storage = new HttpStorage(parseNurl(ann["anonymous-storage-NURLs"][0]), dialDirect);
  held.defer(() => storage.close());
  await storage.version();
  assert.ok(!storage.takesBatches);
  // As when Python has taken the place of one of our servers since it was last asked.
  storage.takesBatches = true;
  return Object.assign(held.move(), { storage: inBatches(storage, systemClock) });
}, { vagueErrors: true, takesOffers: false, replacesShares: false });
