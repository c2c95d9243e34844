// Real nodes that have few file descriptors, or whose accepts fail.

import assert from "node:assert/strict";
import { ceilingFor } from "../../node/net/descriptors.ts";
import { IDENTITY } from "../net/support.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK, runOk } from "../support/grid.ts";
import { faultsFor } from "./faults.ts";
import { eventually, LEASE, RawClient, storageOf, tubPortOf, webPortOf } from "./support.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const TLS_HELLO_START = "\x16\x03\x01\x00\x7f\x01\x00\x00\x7b\x03\x03";
const ERRORS = { EMFILE: 24, ENFILE: 23, ECONNABORTED: 103 };

/** A server with every kind of port, a gateway with HTTPS, an introducer and a gatherer. */
async function startAll(grid, env) {
  const [sftpPort, pem] = [grid.ports.take(), grid.path("web.pem")];
  Deno.writeTextFileSync(pem, IDENTITY.certificatePem + IDENTITY.privateKeyPem);
  const at = (port = grid.ports.take()) => `${port}:interface=${LOOPBACK}`;
  const [server, introducer, gatherer] = await Promise.all([
    grid.addServer({
      env,
      start: false,
      settings: {
        node: { "web.port": `tcp:${at()}` },
        sftpd: { enabled: true, port: `tcp:${at(sftpPort)}`, "accounts.file": "private/accounts" },
      },
    }),
    grid.addIntroducer({ env }),
    grid.addGatherer(),
  ]);
  Deno.writeTextFileSync(server.path("private/accounts"), "");
  const settings = { node: { "web.port": `ssl:${at()}:privateKey=${pem}` } };
  const secure = await grid.addGateway({ env, settings, shares: SHARES, start: false });
  await Promise.all([server.start(), secure.start(), gatherer.restart({ env })]);

  const answers = (port, request, pattern) => async () => {
    using client = await RawClient.connect(port, request);
    await client.hears(pattern);
  };
  const web = (node) => ({
    node,
    port: webPortOf(node),
    greetings: ["", "GET / HTTP/1.1\r\nHost: x\r\n\r\n"],
    answers: answers(webPortOf(node), "GET / HTTP/1.1\r\nHost: x\r\n\r\n", /^HTTP\/1.1 200/),
  });
  const tub = (node) => {
    const request = `GET /id/${node.read("my_nodeid")} HTTP/1.1\r\nUpgrade: TLS/1.0\r\n\r\n`;
    const [port, greetings] = [tubPortOf(node), ["", "GET /id/", TLS_HELLO_START]];
    return { node, port, greetings, answers: answers(port, request, /^HTTP\/1.1 101/) };
  };
  const listeners = {
    "the web port": web(server),
    "the web port with TLS": {
      ...web(secure),
      greetings: ["", TLS_HELLO_START],
      answers: () => runOk(["curl", "-sfk", "-m", "20", `${secure.url}health/live`]),
    },
    "the shared port": tub(server),
    "SFTP": {
      node: server,
      port: sftpPort,
      greetings: [""],
      answers: answers(sftpPort, "", /^SSH/),
    },
    "the introducer": tub(introducer),
    "the gatherer": tub(gatherer),
  };
  return { server, secure, listeners };
}

gridTest("nodes with 256 file descriptors", async (grid, step) => {
  const faults = await faultsFor(grid);
  const { server, secure, listeners } = await startAll(grid, { ...faults.env, DESCRIPTORS: "256" });
  const content = seededBytes("share", 1000);
  let files = 0;
  async function storesAndServes() {
    using storage = storageOf(grid);
    const storageIndex = seededBytes(files++, 16);
    assert.ok(await storage.offer(storageIndex, 0, content, LEASE));
    const share = { kind: "immutable", storageIndex, shareNumber: 0 };
    assertSameBytes(await storage.read(share, 0, new Uint8Array(1000)), content);
  }

  await step("a flood of every port at once keeps nobody out", async () => {
    for (const round of [0, 1, 2]) {
      using flood = new DisposableStack();
      await Promise.all(
        Object.values(listeners).filter(({ greetings }) => round < greetings.length)
          .flatMap(({ port, greetings }) =>
            Array.from({ length: 400 }, async () => {
              flood.use(await RawClient.connect(port, greetings[round]));
            })
          ),
      );
      for (const { answers } of Object.values(listeners)) await answers();
      await storesAndServes();
      const file = `${"x".repeat(100)}${round}`;
      const curl = async (...args) => (await runOk(["curl", "-sfk", "-m", "20", ...args])).text;
      const cap = await curl("-X", "PUT", "-d", file, `${secure.url}uri`);
      assert.equal(await curl(`${secure.url}uri/${cap}`), file);
    }
    for (const node of grid.nodes) assert.doesNotMatch(node.daemon.log(), /open files|EMFILE/);
  });

  await step("the log gives the lower limit, and open uploads keep to it", async () => {
    const notice = /only 256 file descriptors, so the limit is (\d+) on each of: .*open uploads/;
    const limit = Number(notice.exec(server.daemon.log())?.[1]);
    using storage = storageOf(grid);
    const numbers = [...Array(256).keys()];
    const allocate = (name) => storage.allocate(seededBytes(name, 16), numbers, 10, LEASE);
    const { writers } = await allocate("first");
    for (const writer of writers.values()) await writer.write(0, [new Uint8Array(5)]);
    assert.equal(writers.size, limit);
    assert.equal((await allocate("second")).writers.size, 0);
    await writers.get(0).abort();
    assert.equal((await allocate("third")).writers.size, 1);
  });
});

gridTest("every listener outlasts accepts that fail", async (grid, step) => {
  const faults = await faultsFor(grid);
  const { listeners } = await startAll(grid, faults.env);
  for (const [name, number] of Object.entries(ERRORS)) {
    await step(name, async () => {
      let waiting;
      faults.forget();
      {
        using _ = faults.begin("accept", String(number));
        waiting = Promise.allSettled(Object.values(listeners).map(({ answers }) => answers()));
        for (const [name, { port }] of Object.entries(listeners)) {
          await eventually(`${name} to fail`, () => faults.met().includes(`accept ${port}`));
        }
      }
      assert.deepEqual((await waiting).filter(({ reason }) => reason), []);
      for (const { answers } of Object.values(listeners)) await answers();
    });
  }
});

Deno.test("all uses fit at once beside the reserve, and a small one is not cut for nothing", () => {
  const uses = [{ limit: 2000, cost: 3 }, { limit: 100, cost: 2 }];
  assert.equal(ceilingFor(uses, 65_536), Infinity);
  assert.equal(ceilingFor(uses, 1024), 178); // 178 × 3 + 100 × 2 ≤ 1024 − 256 − 32
  assert.equal(ceilingFor(uses, 256), 32);
  assert.equal(ceilingFor(uses, 40), 4);
});
