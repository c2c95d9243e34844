import assert from "node:assert/strict";
import * as fc from "fast-check";
import { textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { readOnlyOf, verifierOf } from "../../core/caps.ts";
import {
  createMutable,
  modifyMutable,
  replaceMutable,
  updateMutable,
} from "../../node/files/mutable/file.ts";
import { Survey } from "../../node/files/mutable/survey.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { flipping, hanging, LocalGrid } from "../support/local_grid.ts";

const setDown = (servers, isDown) => servers.forEach((server) => server.isDown = isDown);
const versionsOf = async (grid, cap) => {
  await grid.gateway.roster.revive();
  const { holdings } = await Survey.take(grid.gateway, cap, "check");
  return holdings.map(({ version, distinct }) => [version.sequenceNumber, distinct]);
};

for (const format of ["SDMF", "MDMF"] as const) {
  Deno.test(`${format}: create, read ranges, replace and update`, async () => {
    await using grid = await LocalGrid.start(10);
    const cap = await createMutable(grid.gateway, new Uint8Array(), { format });
    assert.equal((await grid.get(cap)).length, 0);
    for (const size of [1_200_000, 131_074, 131_073, 1]) {
      const content = seededBytes(size, size);
      await replaceMutable(grid.gateway, cap, content);
      assertSameBytes(await grid.get(readOnlyOf(cap)), content);
      const offset = Math.floor(size / 3);
      assertSameBytes(
        await grid.get(cap, { offset, size: offset }),
        content.subarray(offset, 2 * offset),
      );
    }
    await updateMutable(grid.gateway, cap, 0, utf8("hello"));
    await updateMutable(grid.gateway, cap, 4, utf8("!"));
    await updateMutable(grid.gateway, cap, 5, utf8("?"));
    assert.equal(textOf(await grid.get(cap)), "hell!?");
    await assert.rejects(updateMutable(grid.gateway, cap, 7, utf8("x")), /beyond the end/);
    await assert.rejects(replaceMutable(grid.gateway, readOnlyOf(cap), utf8("x")), {
      kind: "forbidden",
    });
    await assert.rejects(grid.get(verifierOf(cap)), { kind: "forbidden" });
    assert.deepEqual(await versionsOf(grid, cap), [[8, 10]]);
  });

  Deno.test(`${format}: no flipped bit reaches the reader, or stops a writer`, async () => {
    await using grid = await LocalGrid.start(5, { needed: 2, total: 5 });
    const content = seededBytes(format, format === "SDMF" ? 900 : 140_000);
    const cap = await createMutable(grid.gateway, content, { format });
    const positions = fc.oneof(fc.nat(130), fc.nat(2500), fc.nat(2300 + content.length / 2));
    const property = fc.asyncProperty(positions, async (position) => {
      grid.orderFor(cap).forEach((server, i) =>
        server.fault = i < 3 ? flipping(position) : undefined
      );
      assertSameBytes(await grid.get(cap), content);
      await replaceMutable(grid.gateway, cap, content);
      for (const server of grid.servers) server.fault = undefined;
      await replaceMutable(grid.gateway, cap, content);
    });
    await fc.assert(property, { seed: 8, numRuns: 30 });
    for (const server of grid.servers) server.fault = flipping(format === "SDMF" ? 1000 : 3000);
    await assert.rejects(grid.get(cap), { kind: "unrecoverable", hint: /damaged/ });
  });
}

Deno.test("the newest recoverable version wins, and stale shares are brought up to date", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createMutable(grid.gateway, utf8("one"));
  const order = grid.orderFor(cap);
  setDown(order.slice(0, 7), true);
  await replaceMutable(grid.gateway, cap, utf8("two"));
  setDown(order, false);
  const other = await grid.addGateway();
  assert.equal(textOf(await grid.get(cap, undefined, other)), "two");
  await replaceMutable(other, cap, utf8("three"));
  assert.deepEqual(await versionsOf(grid, cap), [[3, 10]]);
});

Deno.test("an older version is not changed while absent servers may hold a newer one", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createMutable(grid.gateway, utf8("one"));
  const order = grid.orderFor(cap);
  setDown(order.slice(3), true);
  for (const server of order.slice(0, 3)) {
    server.fault = (method, args, proceed) => {
      const isNewShare = method === "writeMutable" &&
        !server.shares.includes([...args[1].changes.keys()][0]);
      return isNewShare ? { success: false } : proceed();
    };
  }
  await replaceMutable(grid.gateway, cap, utf8("two"));
  order.forEach((server, i) => server.isDown = i < 2);
  const other = await grid.addGateway();
  await assert.rejects(modifyMutable(other, cap, () => utf8("lost")), /a newer version exists/);
  setDown(order, false);
  assert.equal(textOf(await grid.get(cap, undefined, other)), "two");
});

Deno.test("a write that another gateway overtakes is reported", async () => {
  await using grid = await LocalGrid.start(10);
  const other = await grid.addGateway();
  const cap = await createMutable(grid.gateway, utf8("old"));
  for (const server of grid.servers) {
    server.fault = async (method, _, proceed) => {
      if (method !== "writeMutable") return proceed();
      for (const server of grid.servers) server.fault = undefined;
      await replaceMutable(other, cap, utf8("theirs"));
      return proceed();
    };
  }
  await assert.rejects(replaceMutable(grid.gateway, cap, utf8("ours")), /UncoordinatedWriteError/);
  assert.equal(textOf(await grid.get(cap)), "theirs");
});

Deno.test("a server can neither fake a conflict nor stall a read", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createMutable(grid.gateway, utf8("old"));
  grid.servers[0].fault = (method, _, proceed) =>
    method === "writeMutable" ? { success: false } : proceed();
  await replaceMutable(grid.gateway, cap, utf8("new"));
  grid.servers[1].fault = hanging("readHeads", "version");
  assert.equal(textOf(await grid.get(cap)), "new");
});

Deno.test("a supplied key makes one file only, and no servers is a clear error", async () => {
  await using grid = await LocalGrid.start(3);
  const privateKey = await grid.gateway.keys.take();
  const cap = await createMutable(grid.gateway, utf8("first"), { privateKey });
  await assert.rejects(createMutable(grid.gateway, utf8("second"), { privateKey }), {
    kind: "conflict",
  });
  assert.equal(textOf(await grid.get(cap)), "first");
  await assert.rejects(createMutable(grid.gateway, utf8(""), { privateKey: utf8("no") }), {
    kind: "malformed",
  });
  setDown(grid.servers, true);
  await assert.rejects(createMutable(grid.gateway, utf8("x")), /NotEnoughServersError/);
  await assert.rejects(grid.get(cap), /UnrecoverableFileError/);
});

Deno.test("a write that is cut off leaves a file readable on a server with every share", async () => {
  for (const [needed, total] of [[3, 4], [3, 3]]) {
    for (let allowed = 0; allowed < total; allowed++) {
      await using grid = await LocalGrid.start(1, { needed, happy: 1, total });
      const cap = await createMutable(grid.gateway, utf8("old"));
      const [server] = grid.servers;
      let writes = 0;
      server.fault = (method, _, proceed) =>
        method === "writeMutable" && writes++ >= allowed
          ? Promise.reject(new TahoeError("unreachable", "cut off"))
          : proceed();
      const wanted = await replaceMutable(grid.gateway, cap, utf8("new"))
        .then(() => "new", () => "old");
      assert.equal(textOf(await grid.get(cap, undefined, await grid.addGateway())), wanted);
    }
  }
});

Deno.test("a replacement that is cut off spares a version that was out of its reach", async () => {
  await using grid = await LocalGrid.start(4, { needed: 3, happy: 4, total: 4 });
  const cap = await createMutable(grid.gateway, utf8("old"));
  setDown(grid.servers.slice(2), true);
  let writes = 0;
  for (const server of grid.servers.slice(0, 2)) {
    server.fault = (method, _, proceed) =>
      method === "writeMutable" && writes++ >= 2
        ? Promise.reject(new TahoeError("unreachable", "cut off"))
        : proceed();
  }
  await assert.rejects(replaceMutable(grid.gateway, cap, utf8("new")), { kind: "unhappy" });
  setDown(grid.servers, false);
  assert.equal(textOf(await grid.get(cap, undefined, await grid.addGateway())), "old");
});
