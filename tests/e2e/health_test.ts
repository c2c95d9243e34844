import assert from "node:assert/strict";
import { runOk } from "../../tools/grid/process.ts";
import { gridTest } from "../support/grid.ts";

const RULES = new URL("../../examples/prometheus/alerts.yml", import.meta.url);

gridTest("tahoe health follows a grid of real processes", async (grid, step) => {
  const ports = { gateway: grid.ports.take(), server: grid.ports.take(), hub: grid.ports.take() };
  const listener = (port) => ({ "metrics.port": `tcp:${port}:interface=127.0.0.1` });
  const scrape = async (port, path) =>
    await (await fetch(`http://127.0.0.1:${port}${path}`)).text();
  const [hub, attic, cellar, shed] = await Promise.all([
    grid.addIntroducer({ settings: { node: listener(ports.hub) } }),
    grid.addServer({ name: "attic", settings: { node: listener(ports.server) } }),
    grid.addServer({ name: "cellar" }),
    grid.addServer({ name: "shed", runBy: "python" }),
  ]);
  const gateway = await grid.addGateway({
    shares: { needed: 1, happy: 3, total: 3 },
    settings: { node: listener(ports.gateway), upkeep: { enabled: true } },
    start: false,
  });
  const [a, b] = [attic, cellar].map((server) => grid.serverId(server));
  const zones = `zones:\n  house: [${a}, ${b}]\n`;
  await Deno.writeTextFile(gateway.path("private/servers.yaml"), zones, { append: true });
  await gateway.start();
  await gateway.waitForServers(3);
  const health = async (code, ...args) => {
    const outcome = await gateway.cli(["health", ...args]);
    assert.equal(outcome.code, code, outcome.text + outcome.stderr);
    return outcome;
  };

  await step("with nothing to check it cannot tell, and after a refresh all is safe", async () => {
    assert.match((await health(1)).text, /^CANNOT TELL: there is no root/);
    await gateway.cliOk(["create-alias", "work"]);
    await gateway.cliOk(["put", "-", "work:pay\x1broll"], { stdin: "x".repeat(9000) });
    const { text, stderr } = await health(0, "--refresh");
    assert.match(stderr, /^checking: /);
    assert.match(
      text,
      /^SAFE: [^]*2 healthy[^]*Can lose +2 servers, 1 zone\n[^]*work:pay\\x1broll/,
    );
    assert.match(text, /ends in 30 days/);
  });

  await step(
    "each kind of node has metrics that promtool takes, with those of the rules",
    async () => {
      const all = await Promise.all(Object.values(ports).map((port) => scrape(port, "/metrics")));
      for (const stdin of all) await runOk(["promtool", "check", "metrics"], { stdin });
      const rules = await Deno.readTextFile(RULES);
      for (const name of rules.match(/tahoe_health\w*/g)) {
        assert.match(all[0], RegExp(`^${name}[ {]`, "m"));
      }
      assert.match(all[1], /^tahoe_storage_accepting 1$/m);
      assert.match(all[2], /^tahoe_introducer_announcements 0$/m);
      assert.match(await scrape(ports.server, "/health/ready"), /^ready: the storage directory/);
      const server = await health(1, "--node-url", `http://127.0.0.1:${ports.server}`);
      assert.match(server.text, /is a storage server/);
      assert.match(await scrape(ports.gateway, "/uri"), /^no such page/);
    },
  );

  await step("a paused server counts, though its connection stands", async () => {
    using _ = attic.pause();
    const { verdict, canLose, servers } = JSON.parse((await health(2, "--json")).text);
    assert.deepEqual([verdict, canLose, servers.answering], [
      "at-risk",
      { servers: 1, zones: 1 },
      2,
    ]);
  });

  await step("after a crash of the gateway, it still knows what the servers held", async () => {
    await Promise.all([gateway, attic, cellar].map((node) => node.kill()));
    for (const share of await shed.shareFiles()) await Deno.remove(share);
    await gateway.start();
    const { text } = await health(3);
    assert.match(text, /^DAMAGED: 2 files cannot be read[^]*work:pay.* \(unreadable\)/);
    assert.match(text, /attic .* in house is down[^]*shed .* has lost shares[^]*1\. Bring back/);
    assert.match(
      await scrape(ports.gateway, "/metrics"),
      /^tahoe_upkeep_files\{state="lost"\} 2$/m,
    );
    assert.doesNotMatch(await scrape(ports.gateway, "/health/grid"), /work|roll/);
  });

  await step("what is no running gateway says so", async () => {
    await gateway.stop();
    const { text, stderr } = await health(1, "--json");
    assert.equal(JSON.parse(text).verdict, "unknown");
    assert.match(stderr, /cannot tell: .* is not running/);
    assert.match((await health(1, "--node-url", hub.url)).stderr, /is not a gateway/);
    assert.match((await health(1, "-d", hub.directory)).stderr, /is an introducer/);
  });
});
