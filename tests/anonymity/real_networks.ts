// `deno task anonymity`: Debian's tor and i2pd, kept to loopback. It takes minutes, so CI skips it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { systemClock } from "../../base/clock.ts";
import { i2pHostOf } from "../../core/i2p_destination.ts";
import { ask, greet } from "../../node/net/i2p/sam.ts";
import { Routes } from "../../node/net/routes.ts";
import { Ports } from "../../tools/grid/ports.ts";
import { Daemon, waitFor } from "../../tools/grid/process.ts";
import { installSystemPackages } from "../../tools/system_packages.ts";
import { Scratch, tahoe, tahoeOf } from "../support/executable.ts";
import { ANY_WEB_PORT, create, listServers, ONE_SHARE, storeAndFetch } from "./nodes.ts";
import { startTor, startTorNetwork, writeTorWrapper } from "./tor_network.ts";

const PATIENCE = 300_000;
// Run from source, Deno itself would look for a newer release. The executable turns that off.
if (Deno.env.get("TAHOE_FROM_SOURCE")) Deno.env.set("DENO_NO_UPDATE_CHECK", "1");

await installSystemPackages(
  Object.fromEntries(["tor", "i2pd", "strace"].map((name) => [name, `command -v ${name}`])),
);

Deno.test("a private Tor network", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using stack = new AsyncDisposableStack();
  const network = await startTorNetwork(scratch.path("network"), ports, stack);
  const [socks, control] = [ports.take(), ports.take()];
  const tor = stack.use(startTor(scratch.path("tor"), [
    ...network,
    `SocksPort 127.0.0.1:${socks}`,
    `ControlPort 127.0.0.1:${control}`,
    "CookieAuthentication 1",
  ]));
  const otherControl = ports.take();
  stack.use(startTor(scratch.path("other"), [...network, `ControlPort 127.0.0.1:${otherControl}`]));
  await waitFor("Tor to bootstrap", () => tor.log().includes("Bootstrapped 100"), PATIENCE);

  const launch = ["--tor-launch", "--tor-executable", writeTorWrapper(scratch.path("w"), network)];
  const onion = ["--listen=tor", "--hide-ip", ...launch];
  const server = await create(
    scratch.path("server"),
    ["create-node", "-p", "none", ...onion],
    stack,
  );
  await server.start();
  const gateway = await create(scratch.path("gateway"), [
    ...["create-client", "--hide-ip", `--tor-control-port=tcp:127.0.0.1:${control}`],
    ...[ANY_WEB_PORT, ...ONE_SHARE],
  ], stack);
  // Peers that are known by name, to tempt it into a look-up.
  const furl = (name) => `pb://${name[0].repeat(32)}@tcp:${name}.invalid:1234/${"s".repeat(32)}`;
  const named = `  named:\n    ann:\n      anonymous-storage-FURL: ${furl("named")}\n`;
  listServers(gateway, server.printed, named);
  await gateway.configure({
    client: { "introducer.furl": furl("introducer"), "stats_gatherer.furl": furl("gatherer") },
  });
  const trace = scratch.path("trace");
  const traced = stack.use(
    new Daemon([
      ...["strace", "-D", "-f", "--seccomp-bpf", "-o", trace],
      ...["-e", "trace=socket,connect,sendto,sendmsg,sendmmsg,openat"],
      ...[...await tahoeOf("ours"), "run", "--allow-stdin-close", gateway.directory],
    ], scratch.path("gateway.log")),
  );
  await traced.waitFor("the gateway", () => traced.log().includes("client running"));
  const servers = (count) =>
    waitFor(`${count} servers`, async () => await gateway.connectedServers() === count, PATIENCE);
  let fetchAgain;

  await t.step("a hidden gateway stores to and fetches from an onion server", async () => {
    await servers(1);
    fetchAgain = await storeAndFetch(gateway.url, 1_000_000);
    assert.equal((await server.shareFiles()).length, 1);
  });

  await t.step("Python runs the server's directory at the same address", async () => {
    await server.stop();
    await servers(0);
    // Python has failed to find the control socket of a Tor that it launched, so it is given one.
    await server.configure({
      tor: { launch: null, "control.port": `tcp:127.0.0.1:${otherControl}` },
    });
    await server.start({ runBy: "python" });
    await servers(1);
    await fetchAgain(gateway.url);
    await server.stop();
  });

  await t.step("the gateway connected to Tor alone, also once Tor was gone", async () => {
    await tor.stop("SIGKILL");
    await waitFor(
      "the gateway to miss Tor",
      async () => (await (await gateway.fetch("")).text()).includes("cannot reach Tor"),
    );
    await traced.stop();
    const calls = Deno.readTextFileSync(trace).split("\n");
    const addressed = calls.filter((call) => /sa_family=/.test(call));
    const [toSocks, toControl] = [socks, control].map((port) =>
      addressed.filter((call) => call.includes(`htons(${port}), sin_addr=inet_addr("127.0.0.1")`))
    );
    console.log(`${toSocks.length} connections to SOCKS, ${toControl.length} to the control port`);
    assert(toSocks.length > 0 && toControl.length > 0);
    assert.deepEqual(addressed.filter((call) => ![...toSocks, ...toControl].includes(call)), []);
    const lookUps = /SOCK_DGRAM|AF_NETLINK|\/etc\/(hosts|resolv\.conf)/;
    assert.deepEqual(calls.filter((call) => lookUps.test(call)), []);
  });
});

Deno.test("an isolated i2pd", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using stack = new AsyncDisposableStack();
  const sam = { host: "127.0.0.1", port: ports.take() };
  const [empty, nowhere] = [scratch.path("empty"), `https://127.0.0.1:${ports.take()}/`];
  Deno.writeTextFileSync(empty, "");
  const off = ["http", "httpproxy", "socksproxy", "upnp", "nettime", "addressbook", "ssu2"];
  const router = stack.use(
    new Daemon([
      ...["i2pd", `--datadir=${scratch.path("i2pd")}`, `--conf=${empty}`, `--tunconf=${empty}`],
      ...["--netid=99", "--log=stdout", "--loglevel=info", "--address4=127.0.0.1"],
      ...["--host=127.0.0.1", `--port=${ports.take()}`, "--ntcp2.published=false"],
      ...["--reseed.threshold=0", `--reseed.file=${empty}`, `--reseed.urls=${nowhere}`],
      ...off.map((part) => `--${part}.enabled=false`),
      ...["--sam.enabled=true", "--sam.address=127.0.0.1", `--sam.port=${sam.port}`],
    ], scratch.path("i2pd.log")),
  );
  await router.waitFor(
    "SAM",
    () => greet(sam, systemClock).then(({ socket }) => socket.close() ?? true, () => false),
  );
  const server = await create(scratch.path("server"), [
    ...["create-node", "-p", "none", "--listen=i2p", `--i2p-sam-port=tcp:127.0.0.1:${sam.port}`],
  ], stack);
  const host = i2pHostOf(server.read("private/i2p_dest.privkey"));

  await t.step(
    "it takes the node's key, and derives the address that the node gives out",
    async () => {
      assert(server.printed.includes(`i2p:${host}:3457`));
      await server.start();
      const address = host.replace(".b32.i2p", "");
      await router.waitFor("the destination", () => router.log().includes(address));
    },
  );

  await t.step("it opens a session with a grid file's key, at the compiled address", async () => {
    const server = `{ i2p: { dest: true, sam.port: "tcp:127.0.0.1:${sam.port}" } }`;
    Deno.writeTextFileSync(scratch.path("grid.yaml"), `version: 1\nservers: { s1: ${server} }\n`);
    const compile = ["config", "compile", "grid.yaml", "--out=out"];
    assert.equal((await tahoe(compile, { cwd: scratch.folder })).code, 0);
    const read = (file) => Deno.readTextFileSync(scratch.path("out/s1", file));
    const [key, furl] = ["private/i2p_dest.privkey", "private/storage.furl"].map(read);
    using socket = (await greet(sam, systemClock)).socket;
    // Tunnels of no hops are the only ones that a router without peers can build.
    const options = ["STYLE=STREAM", "ID=grid", "inbound.length=0", "outbound.length=0"];
    const opened = await ask(socket, "SESSION", "CREATE", `DESTINATION=${key}`, ...options);
    assert.equal(opened.get("DESTINATION"), key);
    const [, address] = /@i2p:(\w{52})\.b32\.i2p:3457\//.exec(furl);
    await router.waitFor("the destination", () => router.log().includes(address));
    // What i2pd says of a signing key that is not the pair of the public one.
    assert.doesNotMatch(router.log(), /Older EdDSA key/);
  });

  await t.step("its refusals are understood", async () => {
    using socket = (await greet(sam, systemClock)).socket;
    await assert.rejects(ask(socket, "STREAM", "ACCEPT", "ID=none"), /INVALID_ID/);
  });

  await t.step("with no peers there are no tunnels, so a dial fails closed", async () => {
    await using routes = new Routes({ isHidden: true, tcp: "disabled", i2p: { sam } }, systemClock);
    const dialling = routes.dial({ network: "i2p", host, port: 3457 }, AbortSignal.timeout(30_000));
    await assert.rejects(dialling, (error) => console.log(`the dial: ${error.message}`) ?? true);
    console.log(/the I2P destination is .*/.exec(server.daemon.log())?.[0] ?? "no session opened");
    assert(!existsSync(server.path("client.port")));
  });
});
