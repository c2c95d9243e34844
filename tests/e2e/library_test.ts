import assert from "node:assert/strict";
import { startNode, TahoeError } from "../../mod.ts";
import { assertSameBytes, collect, seededBytes } from "../support/bytes.ts";
import { gridTest } from "../support/grid.ts";

gridTest("the library runs a node, and stores and fetches through it", async (grid) => {
  await grid.addServers(1);
  const gateway = await grid.addGateway({
    shares: { needed: 1, happy: 1, total: 2 },
    start: false,
  });
  const content = seededBytes("library", 100_000);
  {
    await using node = await startNode(gateway.directory);
    const cap = await node.put(content);
    assertSameBytes(await collect(node.get(cap)), content);
    assertSameBytes(
      await collect(node.get(cap, { offset: 5, length: 9 })),
      content.subarray(5, 14),
    );
    await assert.rejects(collect(node.get("URI:CHK:")), TahoeError);
  }
  await gateway.configure({ client: { "shares.neded": 1 } });
  await assert.rejects(startNode(gateway.directory), { kind: "config", message: /shares.needed/ });
});
