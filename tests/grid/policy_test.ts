import assert from "node:assert/strict";
import * as fc from "fast-check";
import {
  distinctSharesOf,
  flawOf,
  planShares,
  safetyOf,
  withPlan,
} from "../../node/grid/policy.ts";

const TOTAL = 5;
const ALL = [0, 1, 2, 3, 4];
const grids = fc.array(
  fc.record({ shares: fc.subarray(ALL), writable: fc.boolean(), barred: fc.subarray(ALL) }),
  { maxLength: 5 },
).map((servers) => servers.map((server, i) => ({ ...server, unit: `u${i}` })));

const holdingsOf = (servers) => new Map(servers.map((one) => [one, new Set(one.shares)]));
const spread = (...held) => held.map((shares, i) => ({ unit: `u${i}`, shares }));

/** Every way to give each share to one server that may have it, as the loads, heaviest first. */
function* loadings(allowed, share = 0, loads = allowed.map(() => 0)) {
  if (share === TOTAL) return yield loads.filter(Boolean).sort((a, b) => b - a);
  const takers = allowed.flatMap((shares, i) => shares.includes(share) ? [i] : []);
  if (takers.length === 0) yield* loadings(allowed, share + 1, loads);
  for (const i of takers) yield* loadings(allowed, share + 1, loads.with(i, loads[i] + 1));
}

function bestOf(allowed, needed) {
  const all = [...loadings(allowed)];
  const marginOf = (loads) =>
    [...loads, 0].findIndex((_, lost) => loads.slice(lost).reduce((a, b) => a + b, 0) < needed) - 1;
  return {
    distinct: new Set(allowed.flat()).size,
    happiness: Math.max(...all.map(({ length }) => length)),
    margin: Math.max(...all.map(marginOf)),
    heaviest: Math.min(...all.map(([most = 0]) => most)),
  };
}

Deno.test("a plan reaches the safest spread there is, and then asks for no more", async () => {
  const property = fc.property(grids, fc.integer({ min: 1, max: 4 }), (servers, needed) => {
    const holdings = holdingsOf(servers);
    assert.deepEqual(safetyOf(holdings, needed), bestOf(servers.map((s) => s.shares), needed));
    const writable = servers.filter((server) => server.writable);
    const choices = (server, usual) => usual.filter((share) => !server.barred.includes(share));
    const plan = planShares({ needed, happy: 1, total: TOTAL }, holdings, writable, choices);
    for (const [{ writable, shares, barred }, added] of plan) {
      assert(writable && added.every((share) => ![...shares, ...barred].includes(share)));
    }
    const after = withPlan(holdings, plan);
    const allowed = servers.map((one) => [...one.shares, ...one.writable ? choices(one, ALL) : []]);
    assert.deepEqual(safetyOf(after, needed), bestOf(allowed, needed));
    assert.equal(planShares({ needed, happy: 1, total: TOTAL }, after, writable, choices).size, 0);
  });
  await fc.assert(property, { seed: 4, numRuns: 600 });
});

Deno.test("the margin is never more than the servers that can truly be lost", async () => {
  const property = fc.property(grids, fc.integer({ min: 1, max: 4 }), (servers, needed) => {
    const { margin } = safetyOf(holdingsOf(servers), needed);
    for (let mask = 0; mask < 2 ** servers.length; mask++) {
      const left = servers.filter((_, i) => mask >> i & 1);
      if (servers.length - left.length > margin) continue;
      assert(distinctSharesOf(holdingsOf(left)).size >= needed);
    }
  });
  await fc.assert(property, { seed: 5, numRuns: 300 });
});

Deno.test("a spread is flawed if a better one would be safer, and not if it would only differ", () => {
  const flaw = (servers, happy = 4, writable = servers) =>
    flawOf(holdingsOf(servers), { needed: 3, happy, total: 10 }, writable);
  const lopsided = spread([0, 1, 2, 3, 4, 5, 6], [7], [8], [9]);
  assert.equal(flaw(lopsided), "it can lose 1 server, and a better spread could lose 2");
  assert.equal(flaw(lopsided, 4, []), undefined);
  assert.match(flaw(spread([0, 1, 2, 3], [4, 5], [6, 7], [8, 9])), /4 shares, where 3 would do/);
  assert.equal(flaw(spread([0, 1, 2], [3, 4, 5], [6, 7, 8], [9])), undefined);
  assert.match(flaw(spread([0, 1, 2, 3], [4, 5, 6], [7, 8, 9]), 4), /shares.happy needs 4/);
  assert.equal(flaw(spread([0, 1, 2], [3, 4, 5], [6, 7], [8])), "it has 9 of its 10 shares");
});

Deno.test("servers that fail together count as one, and share their unit's load", () => {
  const [a, b, c] = [{ unit: "one" }, { unit: "one" }, { unit: "other" }];
  const together = new Map([[a, new Set([0])], [b, new Set([1])]]);
  assert.deepEqual(safetyOf(together, 1), { distinct: 2, happiness: 1, margin: 0, heaviest: 2 });
  assert.deepEqual(
    planShares({ needed: 1, happy: 1, total: 4 }, new Map(), [a, b, c]),
    new Map([[a, [0]], [c, [1, 3]], [b, [2]]]),
  );
});
