import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { loadNodeConfig } from "../../config/load.ts";
import { systemClock } from "../../base/clock.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { Routes } from "../../node/net/routes.ts";
import { startNode } from "../../node/node.ts";
import { Ports } from "../../tools/grid/ports.ts";
import { waitFor } from "../../tools/grid/process.ts";
import { FURL } from "../config/support.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { loopback, mockSam, mockSocks, serve } from "./mocks.ts";
import { ANY_WEB_PORT, create, listServers, ONE_SHARE, storeAndFetch } from "./nodes.ts";

Deno.test("through a mock Tor and a mock I2P router", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using stack = new AsyncDisposableStack();
  const port = ports.take();
  const socks = stack.use(mockSocks(loopback(ports.take()), { "s1.invalid": port }));
  const sam = stack.use(mockSam(loopback(ports.take())));
  const viaSam = `tcp:127.0.0.1:${sam.address.port}`;
  const [server, gateway] = await Promise.all([
    create(scratch.path("server"), [
      ...["create-node", "-p", "none", "--listen=tcp,i2p", `--i2p-sam-port=${viaSam}`],
      ...[`--port=tcp:${port}:interface=127.0.0.1`, "--location=tcp:s1.invalid:8098"],
    ], stack),
    create(
      scratch.path("gateway"),
      ["create-client", "--hide-ip", ANY_WEB_PORT, ...ONE_SHARE],
      stack,
    ),
  ]);
  const viaSocks = `tcp:127.0.0.1:${socks.address.port}`;
  await gateway.configure({ tor: { "socks.port": viaSocks }, i2p: { enabled: false } });
  const start = async ({ directory }) => {
    const { config, diagnostics } = await loadNodeConfig(directory);
    assert.deepEqual(diagnostics, []);
    const node = await startNode(config);
    const peer = node.files.roster.servers[0];
    return { url: node.webUrl, peer, [Symbol.asyncDispose]: node.stop };
  };
  stack.use(await start(server));
  listServers(gateway, server.printed);

  await t.step("a host name goes to Tor as it is, over TCP or a Unix socket", async () => {
    const path = scratch.path("socks");
    using unix = mockSocks({ transport: "unix", path }, { "s1.invalid": port });
    for (const [endpoint, proxy] of [[`unix:${path}`, unix], [viaSocks, socks]]) {
      await gateway.configure({ tor: { "socks.port": endpoint } });
      await using node = await start(gateway);
      await node.peer.firstTry;
      await storeAndFetch(node.url);
      assert.deepEqual([...new Set(proxy.asked)], ["s1.invalid:8098"]);
      assert.match(await (await fetch(node.url)).text(), /IP address hidden; tcp: .* through Tor/);
    }
  });

  await t.step("a server's own route holds for Foolscap too", async () => {
    await gateway.configure({ connections: { tcp: "disabled" }, client: { force_foolscap: true } });
    listServers(gateway, server.printed, "    connections: { tcp: tor }\n");
    await using node = await start(gateway);
    await node.peer.firstTry;
    assert.equal(node.peer.route, "tcp:s1.invalid:8098 via Foolscap");
  });

  await t.step("I2P carries a file, also after the router has dropped every session", async () => {
    await gateway.configure({
      client: { force_foolscap: null },
      i2p: { enabled: null, "sam.port": viaSam },
    });
    listServers(gateway, server.printed);
    await using node = await start(gateway);
    await node.peer.firstTry;
    assert.match(node.peer.route, /^i2p:\w{52}\.b32\.i2p:3457 via Foolscap$/);
    const fetchAgain = await storeAndFetch(node.url);
    const before = [...sam.sessions.keys()];
    sam.hangUp();
    await waitFor(
      "new sessions",
      () =>
        sam.sessions.size === 2 && !before.some((id) => sam.sessions.has(id)) &&
        node.peer.isConnected,
    );
    await fetchAgain(node.url);
  });

  await t.step("without Tor nothing is dialled, by a node or for an invitation", async () => {
    let direct = 0;
    using bait = serve(loopback(), () => Promise.reject(direct++));
    const location = { network: "tcp", host: "127.0.0.1", port: bait.address.port };
    const dead = { host: "127.0.0.1", port: ports.take() };
    await using routes = new Routes(
      { isHidden: true, tcp: "tor", tor: { socks: dead } },
      systemClock,
    );
    await assert.rejects(routes.dial(location), /cannot reach Tor at/);
    await assert.rejects(routes.dialWith({ tcp: "tcp" })(location), /reveal-IP-address is false/);
    await assert.rejects(routes.dial({ ...location, network: "i2p" }), /enabled is false/);
    await assert.rejects(dialDirect({ ...location, host: "invalid.onion" }), /it needs tor/);

    const [relay, noTor] = [`ws://127.0.0.1:${location.port}/v1`, `tcp:127.0.0.1:${dead.port}`];
    await gateway.configure({
      connections: { tcp: "tor" },
      tor: { "socks.port": noTor },
      client: { "introducer.furl": FURL },
    });
    const join = ["--join=1-a-b", "--hide-ip", `--tor-control-port=${noTor}`, scratch.path("new")];
    await Promise.all(
      [["-d", gateway.directory, "invite", "x"], ["create-client", ...join]].map(async (args) => {
        const { code, stderr } = await tahoe([`--wormhole-server=${relay}`, ...args]);
        assert.deepEqual([code, /cannot reach Tor/.test(stderr)], [1, true], stderr);
      }),
    );
    assert.deepEqual([direct, existsSync(scratch.path("new"))], [0, false]);
  });
});
