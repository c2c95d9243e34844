import assert from "node:assert/strict";
import { formatCap } from "../../core/caps.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { DownloadRecord, MAX_EVENTS } from "../../node/transfers/download.ts";
import { History } from "../../node/transfers/history.ts";
import { findingsOf, stagesOf } from "../../node/fronts/web/status/analysis.ts";
import { statusResponse } from "../../node/fronts/web/status/routes.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { localWeb } from "./support.ts";

const ask = (history: History, path: string) =>
  statusResponse(history, new Request(`http://gateway/status/${path}`));

/** A record whose clock the test sets, and servers that are only names. */
function scripted() {
  const time = { now: 0 };
  const record = new DownloadRecord({ now: () => 0, monotonic: () => time.now });
  const server = (name: string) => ({ name, id: name, entry: { nickname: name } });
  return { time, record, server };
}

Deno.test("the download page names a slow server and a corrupting one, and no cap", async () => {
  const shares = { needed: 3, happy: 4, total: 4 };
  await using grid = await LocalGrid.start(4, shares);
  const content = seededBytes("status", 20_000);
  const cap = await grid.put(content);
  // Only the slow server takes any time, however busy the machine is.
  const clock = new ManualClock();
  grid.gateway = await grid.addGateway(shares, { clock });
  const [slow, corrupting, ...sound] = grid.orderFor(cap);
  slow.fault = async (method, _, proceed) => {
    for (let step = 0; method === "read" && step < 20; step++) {
      await sleep(systemClock, 0);
      clock.advance(10);
    }
    return proceed();
  };
  corrupting.fault = async (method, _, proceed) => {
    const result = await proceed();
    // The first block starts at byte 36.
    if (method === "read" && _[1] <= 40 && _[1] + result.length > 40) result[40 - _[1]] ^= 1;
    return result;
  };
  assert.deepEqual(await grid.get(cap), content);

  const page = await ask(grid.gateway.history, "down-0").text();
  const events = await ask(grid.gateway.history, "down-0/event_json").json();
  assert.match(page, new RegExp(`${slow.name} was the slowest server to send blocks`));
  assert.match(page, new RegExp(`${corrupting.name} sent bad data`));
  for (const { name } of sound) assert.doesNotMatch(page, new RegExp(`${name} (sent|failed|was)`));
  for (const title of ["Share queries", "Reads", "Segments", "Block requests", "Timeline"]) {
    assert.ok(page.includes(`<h2>${title}</h2>`), title);
  }
  assert.doesNotMatch(page, /Left out/);
  assert.deepEqual(events.segment.map((e) => e.segment_number), [0, 1, 2, 3, 4, 5, 6]);
  assert.equal(events.read[0].bytes_returned, content.length);
  assert.equal(events.dyhb.length, 4);
  assert.deepEqual([...new Set(events.corruption.map((e) => e.serverid))], [corrupting.name]);
  const key = formatCap(cap).split(":")[2];
  assert.ok(!page.includes(key) && !JSON.stringify(events).includes(key));
});

Deno.test("the page of a download of thousands of segments is bounded, and says so", async () => {
  await using grid = await LocalGrid.start(1, {
    needed: 1,
    happy: 1,
    total: 1,
    maxSegmentSize: 16,
  });
  await grid.get(await grid.put(seededBytes("long", 3000 * 16)));
  const page = await ask(grid.gateway.history, "down-0").text();
  const events = await ask(grid.gateway.history, "down-0/event_json").json();
  assert.match(page, /Left out: 2,600 of 3,000 segments/);
  assert.ok(page.length < 600_000, `${page.length} characters`);
  assert.equal(events.segment.length, MAX_EVENTS);
  assert.equal(events.segment.at(-1).segment_number, 2999);
  assert.equal(events.omitted.segment, 2600);
  const { totals } = events.server_info.server0;
  assert.equal(totals.requests, events.block.length + events.omitted.block);
  assert.ok(totals.bytes >= 3000 * 16);
});

Deno.test("the sentences tell a stalled reader, a silent server and a failed one", () => {
  const { time, record, server } = scripted();
  const [quick, silent, broken] = ["quick", "silent", "broken"].map(server);
  record.queries.add({ server: quick, start: 0, end: 10 });
  record.queries.add({ server: silent, start: 0 });
  record.segments.add({ segment: 0, offset: 0, length: 9, start: 100, end: 200 });
  record.reads.add({
    offset: 0,
    length: 9,
    start: 0,
    delivered: 9,
    decryptTime: 50,
    pausedTime: 600,
  });
  record.problems.set(broken, "it is down");
  time.now = 1000;
  record.finish();
  assert.deepEqual(stagesOf(record, 1000).map(({ time }) => time), [100, 250, 50, 600]);
  assert.deepEqual(findingsOf(record, 1000).map(({ text }) => text), [
    "The download took 1.00 s: 600 ms waiting for the reader (60%), 250 ms waiting for segments " +
    "(25%), 100 ms finding shares (10%), 50 ms decrypting (5%).",
    "silent was the slowest server to say which shares it holds: no answer in 1.00 s, against " +
    "10 ms for the others.",
    "broken failed: it is down.",
    "The reader stalled for 600 ms in all, so it set the pace, not the grid.",
  ]);
});

Deno.test("markup from a server stays text, and a cap in an error is masked", async () => {
  const { record, server } = scripted();
  const history = new History();
  const marked = server("<img src=x>");
  history.add(record).queries.add({ server: marked, start: 0, end: 0, error: "<img src=y>" });
  record.problems.set(marked, "<img src=z>");
  assert.doesNotMatch(await ask(history, "down-0").text(), /<img|NaN|undefined/);
  record.finish(new TahoeError("io", "<img> URI:CHK:secretsecret:b:1:1:99"));
  for (const path of ["", "down-0"]) {
    const page = await ask(history, path).text();
    assert.match(page, /&lt;img&gt; URI:CHK:\*\*\*/);
    assert.doesNotMatch(page, /<img|secretsecret/);
  }
});

Deno.test("every kind of transfer is listed, and has a page", async () => {
  await using web = await localWeb();
  const caps = [
    await web.ok("PUT", "/uri", "x".repeat(500)),
    await web.ok("PUT", "/uri?format=MDMF", "y".repeat(500)),
  ];
  for (const cap of caps) await web.ok("GET", `/uri/${cap}`);
  const { active, recent } = JSON.parse(await web.ok("POST", "/status?t=json"));
  assert.deepEqual(active, []);
  assert.deepEqual(
    new Set(recent.map(({ type }) => type)),
    new Set(["upload", "download", "publish", "retrieve", "mapupdate"]),
  );
  assert.ok(recent.some(({ mode }) => mode === "MODE_READ"));
  const list = await web.ok("GET", "/status/");
  for (const { link, "storage-index-string": storageIndex } of recent) {
    assert.ok(list.includes(`href="${link}"`));
    const page = await web.ok("GET", link);
    assert.ok(page.includes(storageIndex) && /server[01]/.test(page), link);
    for (const cap of caps) assert.ok(!(page + list).includes(cap.split(":")[2]));
  }
  for (const path of ["down-9", "down", "up-0/event_json", "down-0/more"]) {
    assert.equal(await web.status("GET", `/status/${path}`), 404, path);
  }
  assert.equal(await web.status("GET", "/status?t=xml"), 400);
});

Deno.test("map updates that succeeded are listed after the transfers", async () => {
  await using web = await localWeb();
  await web.ok("GET", `/uri/${await web.ok("POST", "/uri?t=mkdir")}?t=json`);
  const [transfers, updates] = (await web.ok("GET", "/status")).split("Recent map updates");
  assert.match(transfers, /\/status\/publish-0/);
  assert.doesNotMatch(transfers, /\/status\/mapupdate-/);
  assert.match(updates, /\/status\/mapupdate-0/);
});
