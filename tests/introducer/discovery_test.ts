import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { parseFurl } from "../../core/addresses.ts";
import { randomBytes } from "../../base/bytes.ts";
import { verify } from "../../node/grid/introducer/announcement.ts";
import { parseCache } from "../../node/grid/introducer/cache.ts";
import { Discovery } from "../../node/grid/introducer/discovery.ts";
import { FURL } from "../config/support.ts";
import { Scratch } from "../support/executable.ts";
import { waitFor } from "../support/grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { announcer, settled } from "./support.ts";

const [a, b, own] = ["a", "b", "own"].map(announcer);

/** An introducer that says whatever the test wants. */
class Mock {
  state = "up";
  dials = 0;
  published = [];
  hear;
  hangUp;
  entry;

  constructor(petname, public held = []) {
    this.entry = { petname, furl: { ...parseFurl(FURL), swissnum: petname } };
  }

  connect(signal) {
    this.dials++;
    if (this.state === "down") return Promise.reject(new Error("refused"));
    if (this.state === "silent") return new Promise((_, reject) => signal.onabort = reject);
    return Promise.resolve({
      route: "memory",
      lost: new Promise((resolve) => this.hangUp = resolve),
      publish: (signed) => Promise.resolve(this.published.push(verify(signed).sequenceNumber)),
      subscribe: (_, hear) => Promise.resolve((this.hear = hear)(this.held)),
      close() {},
    });
  }
}

async function start(scratch, mocks, { serves = false } = {}) {
  const [clock, servers, expected, logged] = [new ManualClock(), new Map(), [], []];
  Deno.mkdirSync(scratch.path("private"), { recursive: true });
  const discovery = new Discovery({
    roster: {
      set: (entry) => servers.set(entry.id, entry),
      remove: (id) => servers.delete(id),
      expect: (arrival) => expected.push(arrival),
    },
    own: serves ? own : undefined,
    directory: scratch.folder,
    connect: (furl, signal) => mocks.find(({ entry }) => entry.furl === furl).connect(signal),
    clock,
    random: () => 0.5,
    randomBytes,
    log: (_, message) => logged.push(message),
  });
  await discovery.setIntroducers(mocks.map(({ entry }) => entry));
  if (mocks.every(({ state }) => state !== "silent")) await Promise.all(expected);
  const names = () => [...servers.values()].map(({ nickname }) => nickname).sort().join();
  return { discovery, clock, names, logged, [Symbol.asyncDispose]: () => discovery.close() };
}

Deno.test("the newest announcement wins, whichever introducer has it and whenever", async () => {
  await using scratch = new Scratch();
  const one = new Mock("one", [a.signed(2, { nickname: "a2" })]);
  const two = new Mock("two", [a.signed(1), b.signed()]);
  await using node = await start(scratch, [one, two]);
  assert.equal(node.names(), "a2,b");
  one.hear([a.signed(1), a.signed(2, { nickname: "rival" })]);
  assert.equal(node.names(), "a2,b");
  two.hear([a.signed(3, { nickname: "a3" })]);
  assert.equal(node.names(), "a3,b");

  node.discovery.setStaticServers([{ ...a.server, nickname: "static" }]);
  two.hear([a.signed(4, { nickname: "a4" })]);
  assert.equal(node.names(), "b,static");
  node.discovery.setStaticServers([]);
  assert.equal(node.names(), "a4,b");

  await node.discovery.setIntroducers([one.entry]);
  assert.deepEqual([node.names(), one.dials], ["a2", 1]);
});

Deno.test("a bad announcement does not spoil its batch", async () => {
  await using scratch = new Scratch();
  const forged = [own.signed()[0], a.signed()[1], own.signed()[2]];
  await using node = await start(scratch, [new Mock("one", [7, a.signed(), forged, b.signed()])]);
  assert.equal(node.names(), "a,b");
  assert.match(node.logged.join("\n"), /ignoring 2 announcements from introducer "one"/);
});

Deno.test("the cache", async (t) => {
  await using scratch = new Scratch();
  const path = scratch.path("private/introducer_one_cache.yaml");
  const cached = () => parseCache(Deno.readTextFileSync(path)).announcements.length;
  const mock = new Mock("one", [a.signed(2, { nickname: "a2" })]);

  await t.step("takes a burst in one write, and the rest at the stop", async () => {
    const node = await start(scratch, [mock]);
    for (let i = 0; i < 50; i++) mock.hear([b.signed(i)]);
    await settled();
    assert(!existsSync(path));
    node.clock.advance(1000);
    await waitFor("the cache", () => existsSync(path));
    assert.deepEqual([cached(), Deno.statSync(path).mode & 0o777], [2, 0o600]);
    mock.hear([own.signed()]);
    await node.discovery.close();
    assert.deepEqual([cached(), node.clock.pendingTimers], [3, 0]);
  });

  await t.step("stands in for an introducer that is down or silent", async () => {
    for (mock.state of ["down", "silent"]) {
      await using node = await start(scratch, [mock]);
      await waitFor("the cached servers", () => (node.clock.advance(500), node.names()));
      assert.equal(node.names(), "a2,b,own");
    }
  });

  await t.step("outranks a replay, and forgets servers that have left", async () => {
    await using node = await start(scratch, [new Mock("one", [a.signed(1)])]);
    assert.equal(node.names(), "a2");
    await node.discovery.close();
    assert.equal(cached(), 1);
  });

  await t.step("is passed over when it is damaged", async () => {
    Deno.writeTextFileSync(path, `- [${FURL}`);
    await using node = await start(scratch, [new Mock("one", [b.signed()])]);
    assert.equal(node.names(), "b");
    assert.match(node.logged[0], /^ignoring .*cache\.yaml: it is not YAML$/);
  });
});

Deno.test("a server announces on each connection, and backs off between them", async () => {
  await using scratch = new Scratch();
  const mock = new Mock("one");
  await using node = await start(scratch, [mock], { serves: true });
  const wait = async (seconds) => {
    for (let i = 0; i < seconds * 4; i++) await settled().then(() => node.clock.advance(250));
  };
  mock.state = "down";
  mock.hangUp();
  await wait(10);
  const [{ route, lastError }] = node.discovery.introducers;
  assert.deepEqual([route, lastError, mock.dials], [undefined, "refused", 6]);
  mock.state = "up";
  await wait(10);
  assert.deepEqual(mock.published, [1, 1]);
});

Deno.test("a server's number grows at each start, and catches up after a restore", async () => {
  await using scratch = new Scratch();
  const [mock, file] = [new Mock("one"), scratch.path("announcement-seqnum")];
  await (await start(scratch, [mock], { serves: true })).discovery.close();
  await using _ = await start(scratch, [mock], { serves: true });
  mock.hear([own.signed(40)]);
  await waitFor("a new announcement", () => mock.published.length === 3);
  assert.deepEqual([mock.published, Deno.readTextFileSync(file)], [[1, 2, 41], "41\n"]);

  Deno.writeTextFileSync(file, "many\n");
  await assert.rejects(start(scratch, [mock], { serves: true }), /not hold a whole number/);
});

Deno.test("an introducer's new swissnum drops only the servers that it no longer has", async () => {
  await using scratch = new Scratch();
  const [old, next] = [new Mock("one", [a.signed(), b.signed()]), new Mock("new", [a.signed()])];
  next.entry.petname = "one";
  const mocks = [old];
  await using node = await start(scratch, mocks);
  mocks.push(next);
  await node.discovery.setIntroducers([next.entry]);
  assert.deepEqual([next.dials, node.names()], [0, "a,b"]);
  await waitFor("b to be forgotten", () => node.names() === "a");
});
