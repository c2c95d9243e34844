import { deepStrictEqual, equal, match, ok, throws } from "node:assert/strict";
import { toBase32 } from "../../core/base32.ts";
import { Gatherer, POLL_MILLISECONDS } from "../../node/stats/gatherer.ts";
import { MAX_NODES, readReports } from "../../node/stats/reports.ts";
import { unlessAborted } from "../../base/cancel.ts";
import { Scratch } from "../support/executable.ts";
import { waitFor } from "../support/grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const settle = () => new Promise((resolve) => setTimeout(resolve));

async function open(scratch: Scratch) {
  const [clock, lines] = [new ManualClock(), []];
  const log = (_, line) => lines.push(line);
  return { clock, lines, gatherer: await Gatherer.open({ directory: scratch.folder, clock, log }) };
}

function join(gatherer: Gatherer, number: number, nickname = "node") {
  const tubId = new Uint8Array(20);
  new DataView(tubId.buffer).setUint32(0, number);
  const node = { id: toBase32(tubId), polls: 0, hangs: false, disconnect() {} };
  const provider = {
    release() {},
    call: (_method, _args, signal) =>
      node.hangs ? unlessAborted(new Promise(() => {}), signal) : Promise.resolve({
        counters: new Map([["polls", ++node.polls], ["odd\nname", 1]]),
        stats: new Map([["infinite", Infinity]]),
      }),
  };
  const onDisconnect = (action) => (node.disconnect = action, () => {});
  gatherer.service.handle("provide", { provider, nickname }, { tubId, address: "", onDisconnect });
  return node;
}

Deno.test("a gatherer polls each minute, and a node that hangs holds up no other", async () => {
  await using scratch = new Scratch();
  const { gatherer, clock, lines } = await open(scratch);
  await using _ = gatherer;
  const [good, bad] = [join(gatherer, 1), join(gatherer, 2)];
  await settle();
  bad.hangs = true;
  for (let minute = 0; minute < 4; minute++) {
    clock.advance(POLL_MILLISECONDS);
    await settle();
  }
  clock.advance(1000);
  const saved = await waitFor("the last poll to be saved", async () => {
    const reports = await readReports(scratch.path("stats.json"));
    return reports.get(good.id)?.stats.counters.polls === 5 && reports;
  });
  deepStrictEqual(saved.get(bad.id).stats, { counters: { polls: 1 }, stats: { infinite: null } });
  deepStrictEqual(gatherer.nodes.map((node) => node.isQuiet), [false, true]);
  equal(lines.filter((line) => line.includes("no answer in 30 s")).length, 1);
});

Deno.test("a full gatherer refuses a new node, until one has gone", async () => {
  await using scratch = new Scratch();
  await using gatherer = (await open(scratch)).gatherer;
  const nodes = Array.from({ length: MAX_NODES }, (_, number) => join(gatherer, number));
  await settle();
  throws(() => join(gatherer, MAX_NODES), /already collects from 1000 nodes/);
  join(gatherer, 0, "renamed");
  nodes[7].disconnect();
  const late = join(gatherer, MAX_NODES);
  await settle();
  equal(gatherer.reports.size, MAX_NODES);
  equal(gatherer.reports.get(nodes[0].id).nickname, "renamed");
  ok(gatherer.reports.has(late.id) && !gatherer.reports.has(nodes[7].id));
});

Deno.test("a damaged stats.json is kept aside", async () => {
  await using scratch = new Scratch();
  await Deno.writeTextFile(scratch.path("stats.json"), '{"cut');
  const { gatherer, lines } = await open(scratch);
  await using _ = gatherer;
  match(lines[0], /it is not JSON; it is kept as /);
  equal(await Deno.readTextFile(lines[0].split(" kept as ")[1]), '{"cut');
});
