import assert from "node:assert/strict";
import { parseFurl } from "../../core/addresses.ts";
import { systemClock } from "../../base/clock.ts";
import { NO_LOG } from "../../base/log.ts";
import { Tub } from "../../node/foolscap/tub.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { FoolscapStorage } from "../../node/storage/foolscap/client.ts";
import { STORAGE_SERVER } from "../../node/storage/foolscap/interfaces.ts";
import { certificateOf, IDENTITY } from "../net/support.ts";
import { Grid, gridTest, waitFor } from "../support/grid.ts";
import { pattern, Shares, storageConformance } from "./conformance.ts";

async function connectTo(server) {
  const identity = { ...IDENTITY, certificate: certificateOf(IDENTITY) };
  const tub = new Tub({ identity, hints: [], dial: dialDirect, clock: systemClock, log: NO_LOG });
  const remote = await tub.connect(parseFurl(server.read("private/storage.furl")), STORAGE_SERVER);
  return { storage: new FoolscapStorage(remote), [Symbol.asyncDispose]: () => tub.close() };
}

for (const by of ["ours", "python"] as const) {
  storageConformance(`our Foolscap client on a server: ${by}`, async () => {
    await using held = new AsyncDisposableStack();
    const { storage } = held.use(await connectTo(await held.use(new Grid()).addServer({ by })));
    return Object.assign(held.move(), { storage });
  }, { vagueErrors: by === "python", takesOffers: false, replacesShares: by === "ours" });
}

gridTest("an upload over Foolscap is withdrawn when its connection is lost", async (grid) => {
  const server = await grid.addServer();
  const shares = new Shares(undefined);
  {
    await using first = await connectTo(server);
    shares.storage = first.storage;
    await (await shares.writer(0, 100)).write(0, [pattern(50)]);
    assert.equal((await shares.allocate([0], 100)).writers.size, 0);
  }
  await using second = await connectTo(server);
  shares.storage = second.storage;
  await waitFor(
    "the share to be free",
    async () => (await shares.allocate([0], 9)).writers.size > 0,
  );
});
