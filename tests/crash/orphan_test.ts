import assert from "node:assert/strict";
import { dialDirect } from "../../node/net/dial.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { openServer } from "../storage/http_support.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";

Deno.test("a gateway that has lost its connections can start its upload again", async () => {
  await using server = await openServer();
  const storageIndex = seededBytes("index", 16);
  const allocate = async (storage, gateway: string) => {
    const lease = { renew: seededBytes(gateway, 32), cancel: seededBytes("cancel", 32) };
    return (await storage.allocate(storageIndex, [0], 100, lease)).writers.get(0);
  };
  const doomed = new HttpStorage(server.nurl, dialDirect);
  await (await allocate(doomed, "ours")).write(0, [seededBytes("old", 50)]);
  assert.equal(await allocate(server.storage, "ours"), undefined, "a live upload was taken over");
  doomed.close();
  const writer = await waitFor("the share to be free", async () => {
    assert.equal(await allocate(server.storage, "another"), undefined);
    return await allocate(server.storage, "ours");
  }, 20_000);
  const content = seededBytes("new", 100);
  await writer.write(0, [content]);
  await writer.close();
  const share = { kind: "immutable", storageIndex, shareNumber: 0 };
  assertSameBytes(await server.storage.read(share, 0, new Uint8Array(100)), content);
});
