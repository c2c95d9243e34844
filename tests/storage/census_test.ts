import * as fc from "fast-check";
import assert from "node:assert/strict";
import { join } from "node:path";
import { toBase32 } from "../../core/base32.ts";
import { startCensus } from "../../node/storage/disk/crawl/census.ts";
import { parseCrawlState } from "../../node/storage/disk/crawl/crawl_state.ts";
import { Crawler } from "../../node/storage/disk/crawl/crawler.ts";
import { Expiry } from "../../node/storage/disk/crawl/expiry.ts";
import { storageJson } from "../../node/fronts/web/storage_json.ts";
import { waitFor } from "../support/grid.ts";
import { pattern, put } from "./conformance.ts";
import { fileNumbered, leaseOf, openStore } from "./disk_support.ts";

const DAY = 86_400_000;

Deno.test("the census counts shares and leases, past damage and strangers", async () => {
  await using store = await openStore();
  const { storage, directory, clock } = store;
  const [old, fresh, mutable] = [1, 2, 200].map((number) => fileNumbered(storage, number));
  await old.upload(0, pattern(100));
  clock.advance(40 * DAY);
  await fresh.upload(0, pattern(10));
  await fresh.upload(1, pattern(10));
  await mutable.change({ 3: put(0, "12345") });
  clock.advance(3 * DAY);
  await storage.addLease(fresh.storageIndex, leaseOf(2));
  await Deno.writeTextFile(store.pathOf(old, 7), "not a share");
  await Deno.writeTextFile(store.pathOf(old, "notes.txt"), "");
  await Deno.writeTextFile(join(directory, "shares", "zz"), "");
  await Deno.mkdir(join(directory, "shares", "aa", "lost+found"));
  await Deno.writeTextFile(join(directory, "census.json"), '{"last": {"totals": 1}}');

  await using expiry = await Expiry.start(
    { enabled: false, kinds: [] },
    directory,
    clock,
    () => {},
  );
  await using census = startCensus(storage, directory, clock, () => {}, expiry);
  await census.refresh();
  const { leasesByAge: _, expiry: _verdicts, ...totals } = census.state.last.totals;
  assert.deepEqual(totals, {
    buckets: 3,
    immutable: { buckets: 2, shares: 3, bytes: 120 },
    mutable: { buckets: 1, shares: 1, bytes: 5 },
    damaged: 1,
    damagedShares: [[toBase32(old.storageIndex), 7]],
    leases: 6,
    sharesByLeases: { 1: 2, 2: 2 },
    lapsed: { shares: 1, bytes: 100 },
  });
  const json = storageJson({}, census, expiry.config, clock.now());
  assert.equal(json["bucket-counter"]["last-complete-bucket-count"], 3);
  const ages = json["lease-checker"].history[0]["lease-age-histogram"];
  assert.deepEqual(ages.map(([from, , n]) => [from / 86_400, n]), [[0, 2], [3, 3], [31, 1]]);
});

Deno.test("a crawler keeps to its share of the time, and resumes after a restart", async () => {
  await using store = await openStore();
  const { storage, directory, clock } = store;
  const files = [1, 2, 200, 250].map((number) => fileNumbered(storage, number));
  for (const file of files) await file.upload(0, pattern(10));
  const buckets = files.map(({ storageIndex }) => toBase32(storageIndex)).sort();
  const visited = [];
  const start = () =>
    new Crawler({
      emptyTotals: () => ({ count: 0 }),
      visit(storageIndex, totals) {
        clock.advance(100);
        if (visited.push(toBase32(storageIndex)) === 3) return Promise.reject(new Error("bad"));
        return Promise.resolve(void totals.count++);
      },
    }, {
      store: storage,
      stateFile: join(directory, "state.json"),
      restMilliseconds: DAY,
      duty: 0.25,
      clock,
      log() {},
    }).start();
  const waits = async (milliseconds: number) => {
    await waitFor("the crawler to wait", () => clock.pendingTimers === 1);
    clock.advance(milliseconds - 1);
    assert.equal(clock.pendingTimers, 1);
    clock.advance(1);
    assert.equal(clock.pendingTimers, 0);
  };
  {
    await using _first = start();
    await waits(2000);
    await waits(300);
    await waitFor("the second bucket", () => visited.length === 2);
  }
  await using second = start();
  for (const pause of [2000, 300, 300]) await waits(pause);
  await waitFor("the end of the cycle", () => second.state.last);
  assert.deepEqual(visited, buckets);
  assert.deepEqual([second.state.last.totals.count, second.state.last.failures], [3, 1]);
  await second.refresh();
  await waits(DAY);
});

Deno.test("saved totals of any other shape are refused", async () => {
  const property = fc.property(fc.jsonValue(), (count) => {
    const last = { number: 0, startedAt: 0, finishedAt: 0, failures: 0, totals: { count } };
    const parse = () => parseCrawlState(JSON.stringify({ last }), { count: 0 });
    if (typeof count === "number") assert.ok(parse().last.totals.count === count);
    else assert.throws(parse, /wrong shape/);
  });
  await fc.assert(property, { seed: 1 });
});
