import assert from "node:assert/strict";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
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

gridTest("the library has the tree, and the blacklist with it", async (grid) => {
  await grid.addServers(1);
  const shares = { needed: 1, happy: 1, total: 2 };
  const { directory } = await grid.addGateway({ shares, start: false });
  await using node = await startNode(directory);
  const root = await node.mkdir();
  await Deno.writeTextFile(`${directory}/private/aliases`, `work: ${root}\n`);
  const content = seededBytes("tree", 1000);
  const cap = await node.write("work:a/file", content);
  await assert.rejects(node.write("work:a/file", content, { replace: false }), {
    kind: "conflict",
  });
  await node.move(`${root}/a/file`, ["work:", "b", "with/slash"]).then(
    () => assert.fail("a name has no slash"),
    (error) => assert(error instanceof TahoeError),
  );
  await node.move(`${root}/a/file`, ["work:", "b", "moved"]);
  await node.remove("work:a");
  await assert.rejects(node.remove("work:b"), /not empty/);
  const [{ name, kind, size, readCap }] = await node.list("work:b");
  assert.deepEqual([name, kind, size, readCap], ["moved", "file", 1000, cap]);
  assertSameBytes(await collect(node.read("work:b/moved", { offset: 990 })), content.slice(990));

  const index = toBase32(parseCap(cap).storageIndex);
  await Deno.writeTextFile(`${directory}/access.blacklist`, `${index} not ours\n`);
  for (const read of [() => node.get(cap), () => node.read("work:b/moved")]) {
    await assert.rejects(collect(read()), { kind: "forbidden" });
  }
  await node.remove("work:b", { recursive: true });
  assert.deepEqual(await node.list("work:"), []);
});
