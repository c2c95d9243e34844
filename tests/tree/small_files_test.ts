// The gateway's short cut for many small files, and what it leaves to the usual download.

import assert from "node:assert/strict";
import { formatCap } from "../../core/caps.ts";
import { toBase32 } from "../../core/base32.ts";
import { seededBytes } from "../support/bytes.ts";
import { flipping, hanging, LocalGrid } from "../support/local_grid.ts";

Deno.test("small files that are read together", async (t) => {
  const shares = { needed: 2, happy: 3, total: 3, maxSegmentSize: 100_000 };
  await using grid = await LocalGrid.start(3, shares);
  const sizes = [...Array.from({ length: 20 }, (_, i) => 56 + 101 * i), 99_999];
  const contents = sizes.map((size) => seededBytes("together", size));
  const caps = await Promise.all(contents.map((content) => grid.put(content)));
  const read = (wanted = caps) => Array.fromAsync(grid.tree.readSmallFiles(wanted.map(formatCap)));
  const [first] = grid.servers;

  await t.step(
    "take one call to each of two servers, and one more if a share is large",
    async () => {
      for (const server of grid.servers) [server.takesExtras, server.calls.length] = [true, 0];
      let recorded = 0;
      grid.gateway.history.onFinish(() => recorded++);
      assert.deepEqual(await read(), contents);
      const calls = grid.servers.flatMap(({ calls }) => calls).filter((call) => call !== "version");
      assert.deepEqual([calls.length, recorded], [2 * caps.length + 2, caps.length]);
      for (const server of grid.servers) server.takesExtras = false;
    },
  );

  await t.step("may have several segments", async () => {
    const content = seededBytes("segments", 150_000);
    assert.deepEqual(await read([await grid.put(content)]), [content]);
  });

  await t.step("come from other servers if one lies or hangs", async () => {
    for (const fault of [hanging("listImmutable"), ...[3, 14, 40, 300].map(flipping)]) {
      first.fault = fault;
      assert.deepEqual(await read(), contents);
    }
  });

  await t.step("are never wrong, even if every server lies", async () => {
    for (const server of grid.servers) server.fault = flipping(40);
    assert.deepEqual((await read()).map(({ kind }) => kind), caps.map(() => "unrecoverable"));
    for (const server of grid.servers) server.fault = undefined;
  });

  await t.step("pass the blacklist", async () => {
    const barred = await grid.put(seededBytes("barred", 100));
    Deno.writeTextFileSync(
      grid.scratch.path("access.blacklist"),
      `${toBase32(barred.storageIndex)} no\n`,
    );
    const [refused, allowed] = await read([barred, await grid.put(seededBytes("allowed", 100))]);
    assert.deepEqual([refused.kind, allowed.length], ["forbidden", 100]);
  });
});
