import assert from "node:assert/strict";
import { seededBytes } from "../support/bytes.ts";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, gridTest } from "../support/grid.ts";
import { peerProgram } from "../support/python.ts";

// Gridsync follows the log with this library, and this header.
const FOLLOWER = `
import sys
from autobahn.twisted.websocket import WebSocketClientFactory, WebSocketClientProtocol, connectWS
from twisted.internet import reactor
class Follower(WebSocketClientProtocol):
    def onOpen(self): print("opened", flush=True)
    def onMessage(self, payload, is_binary): print(payload.decode(), flush=True)
    def onClose(self, clean, code, reason): print("closed", code, flush=True)
factory = WebSocketClientFactory(sys.argv[1], headers={"Authorization": "tahoe-lafs " + sys.argv[2]})
factory.protocol = Follower
connectWS(factory)
reactor.run()
`;

gridTest("a running node shows what it is doing", async (grid, step) => {
  const server = await grid.addServer({ name: "attic" });
  const shares = { needed: 1, happy: 1, total: 1 };
  const gateway = await grid.addGateway({ shares, start: false });
  const events = grid.path("logs", "events.json");

  await step("--wait gives up on a node that is not running", async () => {
    const { code, stderr } = await gateway.cli(["status", "--wait", "0"]);
    assert.equal(code, 1);
    assert.match(stderr, /not ready after 0 s: the node in .* is not running/);
  });

  const waiting = gateway.cliOk(["status", "--wait", "50"]);
  await using daemon = new Daemon([
    ...await tahoeOf("ours"),
    "--eliot-destination",
    `file:${events},rotate_length=100000,max_rotated_files=2`,
    "run",
    "--allow-stdin-close",
    gateway.directory,
  ], grid.path("gateway.out"));
  assert.match((await waiting).text, /^ready: 1 of 1 servers/);

  const url = `${gateway.url.replace(/^http/, "ws")}private/logs/v1`;
  await using follower = new Daemon(
    [await peerProgram("python"), "-c", FOLLOWER, url, gateway.read("private/api_auth_token")],
    grid.path("follower.out"),
  );
  await follower.waitFor("the WebSocket to open", () => follower.log().includes("opened"));
  const put = async (route: string) =>
    await (await gateway.fetch(route, { method: "PUT", body: seededBytes(route, 5000) })).text();
  for (const cap of [await put("uri"), await put("uri?format=SDMF")]) {
    await (await gateway.fetch(`uri/${cap}`)).bytes();
  }

  await step("Python's `tahoe status` prints what ours does", async () => {
    for (const args of [["status"], ["status", "--verbose"]]) {
      const [ours, python] = await Promise.all(
        ["ours", "python"].map(async (by) =>
          (await gateway.cliOk(args, { by })).text.replace(/last \d+ seconds?/, "last N")
        ),
      );
      assert.match(python, /uploaded 5.00 kB in 1 files[^]*║ {2}get {2}║ \w{26} ║ 5.00 kB/);
      assert.equal(ours, python);
    }
  });

  await step("a server that is down is named, and the gateway is not ready", async () => {
    await server.stop();
    await assert.rejects(async () => assert.match(await put("uri?again"), /^URI:/));
    await daemon.waitFor("the loss", () => daemon.log().includes("lost server"));
    assert.match((await gateway.cliOk(["status"])).text, /are down \(1 of 1\):\n {2}attic v0-/);
    const { code, stderr } = await gateway.cli(["status", "--wait", "0.2"]);
    assert.equal(code, 1);
    assert.match(stderr, /0.2 s: 0 of 1 servers are connected; shares.happy needs 1\n/);
  });

  await step("the WebSocket and the file have the events, and the node stops", async () => {
    assert.equal((await daemon.stop()).code, 0);
    await follower.waitFor("the WebSocket to close", () => follower.log().includes("closed"));
    for (const text of [follower.log(), Deno.readTextFileSync(events)]) {
      const lines = text.split("\n").filter((line) => line.startsWith("{")).map(JSON.parse);
      const levelOf = (words) => lines.find(({ message }) => words.test(message))?.level;
      assert.equal(levelOf(/^download 0 of \w{26} finished/), "debug");
      assert.equal(levelOf(/^upload 1 .*failed/), "warning");
      assert.doesNotMatch(text, /URI:/);
    }
    assert.doesNotMatch(daemon.log(), /download 0/);
  });
});

gridTest("a server that knows no others is ready, and so is an introducer", async (grid) => {
  const web = () => ({ node: { "web.port": `tcp:${grid.ports.take()}:interface=127.0.0.1` } });
  const [server, introducer] = await Promise.all([
    grid.addServer({ settings: web() }),
    grid.addIntroducer({ settings: web() }),
  ]);
  assert.match(await (await server.fetch("health/ready")).text(), /^ready: the storage directory/);
  assert.match(await (await introducer.fetch("health/ready")).text(), /^ready: the introducer/);
});
