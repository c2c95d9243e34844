import assert from "node:assert/strict";
import * as fc from "fast-check";
import {
  flawOf,
  planShares,
  safetyOf,
  shortfallOf,
  surplusOf,
  withPlan,
  zoneMarginOf,
} from "../../node/grid/policy.ts";
import { byRoom } from "../../node/grid/preference.ts";
import { seededBytes } from "../support/bytes.ts";

const demands = fc.tuple(fc.integer({ min: 1, max: 4 }), fc.nat(6), fc.nat(9), fc.nat(2))
  .map(([needed, spare, happy, surviveZones]) => {
    const total = needed + spare;
    return { needed, total, happy: 1 + happy % total, surviveZones };
  });
const layouts = fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 1, maxLength: 4 });
const grids = fc.array(
  fc.record({
    zone: fc.constantFrom("a", "a", "b", "c", undefined),
    shares: fc.uniqueArray(fc.nat(9), { maxLength: 4 }),
    writable: fc.constantFrom(true, true, true, false),
  }),
  { maxLength: 8 },
).map((servers) => servers.map((server, i) => ({ ...server, unit: `u${i}` })));

const serversIn = (sizes) =>
  sizes.flatMap((size, i) =>
    Array.from({ length: size }, (_, j) => ({ unit: `${i}.${j}`, zone: "abcd"[i] }))
  );
const holdingsOf = (servers, total) =>
  new Map(servers.map((one) => [one, new Set(one.shares.filter((share) => share < total))]));
const countOf = (holdings) => [...holdings.values()].reduce((sum, { size }) => sum + size, 0);
const placed = (demand, servers) => withPlan(new Map(), planShares(demand, new Map(), servers));

/** By trying the loss of every set of zones. */
function trueZoneMargin(holdings, needed) {
  const zones = [...Map.groupBy(holdings, ([{ zone, unit }]) => zone ?? unit).values()];
  let margin = Infinity;
  for (let mask = 0; mask < 2 ** zones.length; mask++) {
    const left = zones.filter((_, i) => mask >> i & 1);
    const { size } = new Set(left.flat().flatMap(([, shares]) => [...shares]));
    if (size < needed) margin = Math.min(margin, zones.length - left.length - 1);
  }
  return margin;
}

function* splits(total, parts) {
  if (parts === 1) return yield [total];
  for (let first = 0; first <= total; first++) {
    for (const rest of splits(total - first, parts - 1)) yield [first, ...rest];
  }
}

Deno.test("the zone margin is exactly the zones that can be lost, with copies too", async () => {
  const property = fc.property(grids, fc.integer({ min: 1, max: 5 }), (servers, needed) => {
    const holdings = holdingsOf(servers, 10);
    assert.equal(zoneMarginOf(holdings, needed), trueZoneMargin(holdings, needed));
  });
  await fc.assert(property, { seed: 11, numRuns: 1000 });
});

Deno.test("a new file meets the demand if there are zones enough, with no copy that it can do without", async () => {
  const property = fc.property(layouts, demands, (sizes, demand) => {
    const { needed, happy, total, surviveZones } = demand;
    const servers = serversIn(sizes);
    const holdings = placed(demand, servers);
    const isPossible = sizes.length > surviveZones && servers.length >= happy;
    assert.equal(shortfallOf(holdings, demand) === undefined, isPossible);
    assert.equal(planShares(demand, holdings, servers).size, 0);
    if (!isPossible) return;
    assert.equal(flawOf(holdings, demand, servers), undefined);
    const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
    const needsNoCopy = [...splits(total, sizes.length)].some((loads) =>
      sum(loads.map((load, i) => Math.min(load, sizes[i]))) >= happy &&
      sum(loads.toSorted((a, b) => b - a).slice(surviveZones)) >= needed
    );
    assert.equal(countOf(holdings) === total, needsNoCopy);
  });
  await fc.assert(property, { seed: 12, numRuns: 1500 });
});

Deno.test("one repair makes any spread healthy that can be, and what is surplus can then go", async () => {
  const property = fc.property(grids, demands, (servers, wish) => {
    const writable = servers.filter((server) => server.writable);
    const demand = { ...wish, happy: Math.min(wish.happy, writable.length) };
    const zoneCount = new Set(writable.map(({ zone, unit }) => zone ?? unit)).size;
    fc.pre(zoneCount > demand.surviveZones);
    let holdings = holdingsOf(servers, demand.total);
    // As an upload or a repair does.
    for (let plan, round = 0; (plan = planShares(demand, holdings, writable)).size > 0; round++) {
      assert(round < 3 && plan.keys().every((server) => server.writable));
      holdings = withPlan(holdings, plan);
    }
    assert.equal(flawOf(holdings, demand, writable), undefined);
    const margin = trueZoneMargin(holdings, demand.needed);
    assert(margin >= demand.surviveZones);

    const surplus = surplusOf(holdings, demand, writable, servers);
    const rest = new Map([...holdings].filter(([server]) => !surplus.includes(server)));
    assert.equal(flawOf(rest, demand, writable), undefined);
    assert.equal(safetyOf(rest, demand.needed).margin, safetyOf(holdings, demand.needed).margin);
    if (servers.some(({ zone }) => zone)) assert.equal(trueZoneMargin(rest, demand.needed), margin);
  });
  await fc.assert(property, { seed: 13, numRuns: 1500 });
});

Deno.test("shares are as even over servers as the demand on zones lets them be", () => {
  const loads = (sizes, demand) => {
    const servers = serversIn(sizes);
    const holdings = placed({ needed: 3, happy: 7, total: 10, ...demand }, servers);
    const zones = [...Map.groupBy(servers, ({ zone }) => zone).values()];
    return zones.map((zone) => zone.map((one) => holdings.get(one)?.size ?? 0).join("")).join(" ");
  };
  assert.equal(loads([4, 2, 1], { surviveZones: 1 }), "1111 22 2");
  assert.equal(loads([4, 2, 1], { surviveZones: 2 }), "1111 21 3");
  assert.equal(loads([9, 1], { surviveZones: 1 }), "111111100 3");
  assert.equal(loads([9, 1], {}), "111111111 1");
  assert.equal(loads([9, 9], {}), "111110000 111110000");
});

Deno.test("a flaw names the zones whose loss would take the file", () => {
  const servers = serversIn([4, 2, 1]);
  const holdings = new Map(servers.map((server, i) => [server, new Set([i])]));
  const flaw = (needed, surviveZones) =>
    flawOf(holdings, { needed, happy: 7, total: 7, surviveZones }, []);
  assert.equal(flaw(3, 1), undefined);
  assert.equal(flaw(4, 1), "it would be lost with the zone a, and shares.survive_zones is 1");
  assert.match(flaw(3, 2), /with the zones a and b,/);
});

Deno.test("servers are chosen in proportion to their room, and equal ones in the file's order", () => {
  const picks = (rooms, total) => {
    const counts = rooms.map(() => 0);
    for (let file = 0; file < 2000; file++) {
      const ranks = new Uint16Array(seededBytes(file, 2 * rooms.length).slice().buffer);
      const servers = rooms.map((room, i) => ({ i, room, rank: ranks[i] / 2 ** 16 }));
      const order = byRoom(servers.sort((a, b) => a.rank - b.rank), total);
      if (Math.max(...rooms) < 1.05 * Math.min(...rooms)) assert.deepEqual(order, servers);
      for (let share = 0; share < total; share++) counts[order[share % rooms.length].i]++;
    }
    return counts.map((count) => count / 2000);
  };
  const assertNear = (found, wanted) =>
    assert(found.every((share, i) => Math.abs(share - wanted[i]) < 0.06), String(found));
  assertNear(picks([1, 1, 2, 2, 4, 4], 3), [3, 3, 6, 6, 12, 12].map((n) => n / 14));
  assertNear(picks([100, 101, 99, 100], 2), [0.5, 0.5, 0.5, 0.5]);
  // No server gets two shares while another has none.
  assertNear(picks([1, 1, 1, 100], 2), [1 / 3, 1 / 3, 1 / 3, 1]);
  assertNear(picks([1, 1, 2, 2], 6), [1, 1, 2, 2]);
});

Deno.test("an old file is sent no more shares than its new zones need", () => {
  const servers = serversIn([3, 1, 1]);
  const holdings = new Map(servers.slice(0, 3).map((server, i) => [server, new Set([i])]));
  const plan = planShares({ needed: 2, happy: 2, total: 3, surviveZones: 1 }, holdings, servers);
  assert.deepEqual([...plan].map(([{ zone }, { length }]) => zone + length), ["b1", "c1"]);
});
