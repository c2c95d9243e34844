// What a gateway has acknowledged survives outages, restarts and writes that are cut off.

import assert from "node:assert/strict";
import { textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { MAX_DEBTS, MAX_HAPPY_DEBTS } from "../../node/files/ledger/debts.ts";
import { Ledger } from "../../node/files/ledger/ledger.ts";
import {
  acceptLoss,
  createMutable,
  readMutable,
  replaceMutable,
  updateMutable,
} from "../../node/files/mutable/file.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { checkJson } from "../../node/upkeep/check_json.ts";
import { DebtPayer } from "../../node/upkeep/debt_payer.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";

const TIGHT = { needed: 2, happy: 3, total: 3 };

async function onlyUp(grid, servers, gateway = grid.gateway) {
  for (const server of grid.servers) server.isDown = !servers.includes(server);
  await Promise.all(gateway.roster.servers.map((server) => server.check()));
}

/** Lets so many writes through, and fails the rest as a gateway's death would. */
function cutOffAfter(grid, count) {
  for (const server of grid.servers) {
    server.fault = (method, _, proceed) => {
      if (method === "writeMutable" && count-- <= 0) throw new TahoeError("io", "cut off");
      return proceed();
    };
  }
}

const writers = {
  update: (grid, cap, text) => updateMutable(grid.gateway, cap, 0, utf8(text)),
  replace: (grid, cap, text) => replaceMutable(grid.gateway, cap, utf8(text)),
};
for (const [needed, total] of [[2, 3], [3, 4], [4, 6]]) {
  Deno.test(`${needed}-of-${total}: writes that are cut off, one after another, lose no file`, async () => {
    await using grid = await LocalGrid.start(total, { needed, total, happy: total });
    for (const write of Object.values(writers)) {
      const cap = await createMutable(grid.gateway, utf8("0"));
      for (const [attempt, count] of [needed - 1, 1, 1, 2, 3, needed, 1, needed + 1].entries()) {
        cutOffAfter(grid, count);
        await write(grid, cap, `${attempt + 1}`).catch(() => {});
        assert.match(textOf(await grid.get(cap)), /^\d$/);
      }
      cutOffAfter(grid, Infinity);
      await write(grid, cap, "9");
      assert.equal(textOf(await grid.get(cap)), "9");
    }
  });
}

Deno.test("a write that failed on an absent server never outranks a later one", async () => {
  await using grid = await LocalGrid.start(3, { needed: 1, happy: 3, total: 3 });
  const [first, ...others] = grid.servers;
  const cap = await createMutable(grid.gateway, utf8("old"));
  await onlyUp(grid, [first]);
  first.fault = async (method, _, proceed) => {
    const result = await proceed();
    if (method === "writeMutable") throw new TahoeError("io", "the answer was lost");
    return result;
  };
  for (const text of ["lost", "lost too"]) {
    await assert.rejects(replaceMutable(grid.gateway, cap, utf8(text)), { kind: "unhappy" });
  }
  first.fault = undefined;
  await onlyUp(grid, others);
  await updateMutable(grid.gateway, cap, 0, utf8("new"));
  await onlyUp(grid, grid.servers);
  assert.equal(textOf(await grid.get(cap, undefined, await grid.addGateway())), "new");
});

Deno.test("a version that is out of reach is lost to check and repair until it is given up", async () => {
  await using grid = await LocalGrid.start(4, { happy: 4 });
  const cap = await createMutable(grid.gateway, utf8("one"));
  assert.equal(await acceptLoss(grid.gateway, cap), false);
  const [first, ...others] = grid.orderFor(cap);
  await onlyUp(grid, [first]);
  await updateMutable(grid.gateway, cap, 0, utf8("two"));
  await onlyUp(grid, others);
  const { after, error } = await checkAndRepair(grid.gateway, cap);
  assert.match(error.message, /acknowledged version 2, .* only version 1$/);
  const { summary, results } = checkJson(after);
  assert.deepEqual([results.verdict, results.margin, results.recoverable], ["lost", -1, true]);
  assert.match(summary, /^Unhealthy: this gateway acknowledged version 2/);

  assert.equal(await acceptLoss(grid.gateway, cap), true);
  await onlyUp(grid, grid.servers);
  assert.equal(textOf(await grid.get(cap, undefined, await grid.addGateway())), "one");
});

Deno.test("a gateway that cannot write its ledger changes files only while no server is away", async () => {
  await using grid = await LocalGrid.start(3, TIGHT);
  const fail = () => Promise.reject(Object.assign(new Error("disk full"), { code: "ENOSPC" }));
  const ledger = new Ledger({ name: "ledger", append: fail, replace: fail });
  const gateway = await grid.addGateway(TIGHT, { ledger });
  const cap = await createMutable(gateway, utf8("one"));
  await replaceMutable(gateway, cap, utf8("two"));
  await onlyUp(grid, grid.servers.slice(1), gateway);
  await assert.rejects(replaceMutable(gateway, cap, utf8("three")), { kind: "no-space" });
  assert.equal(textOf(await grid.get(cap)), "two");
});

Deno.test("past the limits on debts, only a write that reaches shares.happy succeeds", async () => {
  await using grid = await LocalGrid.start(3, { ...TIGHT, happy: 2 });
  const { gateway } = grid;
  const fillTo = (size) => {
    for (let n = 0; gateway.ledger.debts.rows.size < size; n++) {
      gateway.ledger.debts.set(`${n}`, { isThin: false });
    }
  };
  fillTo(MAX_HAPPY_DEBTS);
  await onlyUp(grid, grid.servers.slice(1));
  await grid.put(seededBytes(1, 1000));
  assert.deepEqual([gateway.debts.thinCount, gateway.debts.unlisted], [0, 1]);
  await onlyUp(grid, grid.servers.slice(2));
  await createMutable(gateway, utf8("remembered"));
  assert.equal(gateway.debts.thinCount, 1);
  fillTo(MAX_DEBTS);
  await assert.rejects(createMutable(gateway, utf8("refused")), { hint: /thin writes wait/ });
});

for (const format of ["SDMF", "MDMF"] as const) {
  Deno.test(`${format}: a debt is paid without keys, and the copies can be written`, async () => {
    await using grid = await LocalGrid.start(3, TIGHT);
    const { gateway } = grid;
    const [first, ...others] = grid.servers;
    const content = seededBytes(format, 300_000);
    await onlyUp(grid, [first]);
    const cap = await createMutable(gateway, content, { format });
    const payer = new DebtPayer(gateway).start();
    for (const server of others) server.isDown = false;
    await waitFor("the payment", () => gateway.ledger.debts.rows.size === 0);
    await payer.stop();
    const { verdict, corrupt } = await checkFile(gateway, cap, { verify: true });
    assert.deepEqual([verdict, corrupt], ["healthy", []]);
    await onlyUp(grid, others);
    assert.deepEqual(await grid.get(cap), content);
    await replaceMutable(gateway, cap, utf8("written"));
  });
}

Deno.test("reads of one file run side by side, and a write waits for them", async () => {
  await using grid = await LocalGrid.start(1, { needed: 1, happy: 1, total: 1 });
  const cap = await createMutable(grid.gateway, utf8("old"));
  const gate = Promise.withResolvers();
  let waiting = 0;
  grid.servers[0].fault = (_, __, proceed) => (waiting++, gate.promise.then(proceed));
  const reads = Array.from({ length: 10 }, () => readMutable(grid.gateway, cap));
  const write = replaceMutable(grid.gateway, cap, utf8("new"));
  const late = readMutable(grid.gateway, cap);
  await waitFor("ten surveys at once", () => waiting === 10);
  gate.resolve();
  await write;
  const texts = (await Promise.all([...reads, late])).map(({ content }) => textOf(content));
  assert.deepEqual(texts, [...Array(10).fill("old"), "new"]);
});
