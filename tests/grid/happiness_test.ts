import assert from "node:assert/strict";
import * as fc from "fast-check";
import { distinctSharesOf, happinessOf, planShares } from "../../node/grid/happiness.ts";

const TOTAL = 5;
const grids = fc.array(
  fc.record({ shares: fc.subarray([0, 1, 2, 3, 4]), writable: fc.boolean() }),
  {
    maxLength: 7,
  },
);

function byBruteForce([first, ...rest], used = []) {
  if (!first) return 0;
  const choices = first.filter((share) => !used.includes(share));
  return Math.max(
    byBruteForce(rest, used),
    ...choices.map((s) => 1 + byBruteForce(rest, [...used, s])),
  );
}

Deno.test("a plan reaches the greatest happiness there is, and houses every share", async () => {
  const property = fc.property(grids, (servers) => {
    const holdings = new Map(servers.map((server) => [server, new Set(server.shares)]));
    assert.equal(happinessOf(holdings), byBruteForce(servers.map(({ shares }) => shares)));
    const writable = servers.filter((server) => server.writable);
    for (const [server, shares] of planShares(TOTAL, holdings, writable)) {
      assert(server.writable && shares.every((share) => !holdings.get(server).has(share)));
      for (const share of shares) holdings.get(server).add(share);
    }
    const possible = servers.map((server) => server.writable ? [0, 1, 2, 3, 4] : server.shares);
    assert.equal(happinessOf(holdings), byBruteForce(possible));
    if (writable.length > 0) assert.equal(distinctSharesOf(holdings).size, TOTAL);
    assert.equal(planShares(TOTAL, holdings, writable).size, 0);
  });
  await fc.assert(property, { seed: 4, numRuns: 500 });
});
