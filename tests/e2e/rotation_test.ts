import assert from "node:assert/strict";
import { dirname, relative } from "node:path";
import { randomBytes, textOf, viewOf } from "../../base/bytes.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { parseFurl } from "../../core/addresses.ts";
import { HELPER } from "../../node/files/helper/protocol.ts";
import { connectTo } from "../../node/grid/connect.ts";
import { connectToIntroducer } from "../../node/grid/introducer/protocol.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { identityOf, openTub } from "../foolscap/support.ts";
import { tahoe } from "../support/executable.ts";
import { gridTest, LOOPBACK } from "../support/grid.ts";
import { containersOn } from "../upgrade/support.ts";

/** In a mutable share's file: after the container's header, and the byte that names the format. */
const SEQUENCE_NUMBER_AT = 468 + 1;

gridTest("a live grid's swissnums are rotated, one host at a time", async (grid, step) => {
  const intro = grid.adopt(grid.introducers, "intro");
  const servers = ["s1", "s2"].map((name) => grid.adopt(grid.servers, name));
  const [s1, s2] = servers;
  const [fixed, heard] = ["fixed", "heard"].map((name) => grid.adopt(grid.gateways, name));
  const [pyFixed, pyHeard] = ["py-fixed", "py-heard"]
    .map((name) => grid.adopt(grid.gateways, name, "python"));
  const address = () => `host: ${LOOPBACK}, port: ${grid.ports.take()}`;
  const web = () => `node: { web.port: "tcp:${grid.ports.take()}:interface=${LOOPBACK}" }`;
  // At 2-of-2, no upload works unless both servers take the gateway's swissnum.
  await Deno.writeTextFile(
    grid.path("grid.yaml"),
    `version: 1
defaults: { all: { client: { shares.needed: 2, shares.happy: 2, shares.total: 2 } } }
introducers: { intro: { ${address()} } }
servers:
  s1: { ${address()} }
  s2: { ${address()}, helper: { enabled: true } }
gateways:
  fixed: { ${web()}, use_introducers: none }
  heard: { ${web()}, client: { force_foolscap: true } }
  py-fixed: { ${web()}, use_introducers: none, client: { force_foolscap: true } }
  py-heard: { ${web()}, client: { force_foolscap: false } }
`,
  );
  const config = async (command, ...args) => {
    const outcome = await tahoe(["config", command, "grid.yaml", ...args], { cwd: grid.path() });
    assert.equal(outcome.code, 0, outcome.text + outcome.stderr);
    return outcome.text + outcome.stderr;
  };
  const rotate = (name, ...flags) => config("secrets", "--rotate", name, ...flags);
  await config("compile", "--out", ".");
  await Promise.all([intro, ...servers].map((node) => node.start()));
  await Promise.all(grid.gateways.map((node) => node.start()));
  await Promise.all(grid.gateways.map((node) => node.waitForServers(2)));

  const ask = async (gateway, method, route, body?) => {
    const response = await gateway.fetch(route, { method, body });
    const text = await response.text();
    assert.ok(response.ok, `${gateway.name}: ${text}`);
    return text;
  };
  const root = await ask(pyHeard, "POST", "uri?t=mkdir");
  // A directory's write can succeed on one server, so each is looked at.
  const [rootShare] = await s1.shareFiles();
  const bucket = dirname(relative(s1.directory, rootShare));
  const versionsOn = (server) =>
    [...Deno.readDirSync(server.path(bucket))].map(({ name }) =>
      Number(viewOf(Deno.readFileSync(server.path(bucket, name))).getBigUint64(SEQUENCE_NUMBER_AT))
    );
  const names = [];
  const writeThrough = async (gateways) => {
    for (const gateway of gateways) {
      const name = `file-${names.length}`;
      const before = Math.max(...servers.flatMap(versionsOn));
      await ask(gateway, "PUT", `uri/${root}/${name}`, randomBytes(100));
      for (const server of servers) {
        assert.ok(Math.max(...versionsOn(server)) > before, `${gateway.name} on ${server.name}`);
      }
      names.push(name);
    }
  };
  const running = () => grid.gateways.filter((gateway) => gateway.running);
  // Python takes up an announcement by itself, and is without that server until it has connected.
  const untilAnnounced = async (server) => {
    const furl = server.read("private/storage.furl");
    for (const gateway of [heard, pyHeard].filter((gateway) => gateway.running)) {
      const cache = () => gateway.read("private/introducer_intro_cache.yaml");
      await gateway.daemon.waitFor("an announcement", () => cache().includes(furl));
      await gateway.waitForServers(2);
    }
  };
  /** Updates each in turn, and uses the grid after each. */
  const update = async (...nodes) => {
    for (const node of nodes) {
      const reloads = () => node.daemon.log().split(" reloaded: ").length;
      const before = reloads();
      const said = await config("apply", node.directory);
      if (node.runBy === "python") {
        assert.match(said, /A restart is needed/);
        await node.restart();
        await node.waitForServers(2);
      } else {
        assert.doesNotMatch(said, /restart/);
        await node.daemon.waitFor("a reload", () => reloads() > before);
      }
      if (servers.includes(node)) await untilAnnounced(node);
      await writeThrough(running());
    }
  };
  const renewAll = async () => {
    for (const gateway of grid.gateways) {
      for (const path of [root, `${root}/${names[0]}`]) {
        await ask(gateway, "POST", `uri/${path}?t=check&add-lease=true&output=json`);
      }
    }
  };
  const leasesOf = async () =>
    Object.entries(await containersOn(servers)).filter(([, { leases }]) => leases.length > 1);
  await writeThrough(grid.gateways);
  await renewAll();
  const leased = await leasesOf();
  assert.deepEqual(
    new Set(leased.map(([, { kind, leases }]) => `${kind} ${leases.length}`)),
    new Set(["mutable 4", "immutable 4"]),
  );

  // What a gateway that is left out of the rotation knows, and the connections that it has open.
  await using outsider = await openTub(identityOf(3));
  const { tub } = outsider;
  const entriesNow = async () => (await loadNodeConfig(fixed.directory)).config.staticServers;
  const reach = (entry, forceFoolscap) =>
    connectTo(entry, { dial: dialDirect, tub, forceFoolscap }, new AbortController().signal);
  const assertRefused = async (entry) => {
    await assert.rejects(reach(entry, false), /swissnum/);
    await assert.rejects(reach(entry, true), /swissnum/);
  };
  const oldEntries = await entriesNow();
  const oldIntroducer = parseFurl(intro.read("private/introducer.furl"));
  const oldHelper = parseFurl(s2.read("private/helper.furl"));
  const subscription = await connectToIntroducer(tub, oldIntroducer, "outsider");
  let overheard = "";
  await subscription.subscribe("storage", (batch) => {
    for (const [message] of batch) overheard += textOf(message);
  });
  const helper = await tub.connect(oldHelper, HELPER);
  const open = [await reach(oldEntries[0], false), await reach(oldEntries[0], true)];
  using cleanUp = new DisposableStack();
  cleanUp.defer(() => open.forEach((connection) => connection.close()));

  await step("the introducer's", async () => {
    await rotate("introducers");
    await update(intro);
    await rotate("introducers", "--switch");
    await update(heard, s1, intro, pyHeard, s2);
    (await connectToIntroducer(tub, oldIntroducer, "outsider")).close();
    await rotate("introducers", "--finish");
    await update(intro);
    let isLost = false;
    subscription.lost.then(() => isLost = true);
    await intro.daemon.waitFor("the introducer to hang up", () => isLost);
    await assert.rejects(connectToIntroducer(tub, oldIntroducer, "outsider"), /swissnum/);
  });

  await step("the servers' and the helper's", async () => {
    await rotate("servers");
    await update(s2, s1);
    await rotate("servers", "--switch");
    await update(fixed, s1, pyFixed, s2);
    for (const { storage } of open) await storage.version();
    await helper.call("get_version", {});
    await rotate("servers", "--finish");
    await update(s1, s2);

    for (const { storage } of open) await assert.rejects(storage.version());
    await assert.rejects(helper.call("get_version", {}));
    for (const entry of oldEntries) await assertRefused(entry);
    await assert.rejects(tub.connect(oldHelper, HELPER), /swissnum/);
    await tub.connect(parseFurl(s2.read("private/helper.furl")), HELPER);
    assert.ok(overheard.includes(oldEntries[0].furl.swissnum));
    for (const { furl } of await entriesNow()) assert.ok(!overheard.includes(furl.swissnum));
    assert.match(s1.daemon.log(), /rotation 1 finished: the old swissnum is refused/);
    // Those who had the new one as well were not hung up on.
    for (const node of [fixed, heard]) {
      assert.doesNotMatch(node.daemon.log(), /lost (server|intro)/);
    }
  });

  await step("every lease is renewed, and none is doubled", async () => {
    await renewAll();
    const renewed = new Map(await leasesOf());
    assert.equal(renewed.size, leased.length);
    for (const [path, { leases: before }] of leased) {
      const { leases } = renewed.get(path);
      assert.deepEqual(
        leases.map((expiry, i) => expiry > before[i]),
        [true, true, true, true],
        path,
      );
    }
    const [, { children }] = JSON.parse(await ask(pyFixed, "GET", `uri/${root}?t=json`));
    assert.deepEqual(Object.keys(children).sort(), names.toSorted());
  });

  await step("in a second rotation, a restart keeps the overlap, and Python has none", async () => {
    await Promise.all([pyFixed.kill(), pyHeard.kill()]);
    const [old] = await entriesNow();
    await rotate("s1");
    await rotate("s1", "--switch");
    await config("apply", s1.directory);
    await s1.restart();
    for (const forceFoolscap of [false, true]) (await reach(old, forceFoolscap)).close();
    await s1.restart({ runBy: "python" });
    await assert.rejects(reach(old, false), /401|swissnum/);
    await assert.rejects(reach(old, true), /swissnum/);
    await untilAnnounced(s1);
    await update(fixed);
    await rotate("s1", "--finish");
    assert.match(await config("apply", s1.directory), /If that is Python, there is no overlap/);
  });
});
