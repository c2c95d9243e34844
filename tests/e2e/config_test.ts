import assert from "node:assert/strict";
import { GridNode } from "../../tools/grid/node.ts";
import { applyChanges, checkGrid, checkNode, planChanges, startNode } from "../../mod.ts";
import { tahoe } from "../support/executable.ts";
import { gridTest } from "../support/grid.ts";

gridTest("a live grid is checked, planned and applied", async (grid, step) => {
  const file = grid.path("grid.yaml");
  const [s1, s2, gateway] = ["s1", "s2", "gw"].map((name) =>
    new GridNode(grid.path(name), { runBy: "ours", env: {} })
  );
  grid.servers.push(s1, s2);
  grid.gateways.push(gateway);
  const ports = { s1: grid.ports.take(), s2: grid.ports.take(), gw: grid.ports.take() };
  async function declare(servers, nickname = "gw") {
    await Deno.writeTextFile(
      file,
      `version: 1
servers:
${servers.map((name) => `  ${name}: { host: 127.0.0.1, port: ${ports[name]} }`).join("\n")}
gateways:
  gw:
    node: { nickname: ${nickname}, web.port: "tcp:${ports.gw}:interface=127.0.0.1" }
    client: { shares.needed: 1, shares.happy: 1, shares.total: 2 }
`,
    );
    const { grid: checked, diagnostics } = await checkGrid(file);
    assert(checked, JSON.stringify(diagnostics));
    await checked.makeIdentities();
    return checked;
  }
  async function config(code, ...args) {
    const outcome = await tahoe(["config", ...args]);
    assert.equal(outcome.code, code, outcome.text + outcome.stderr);
    return outcome.text + outcome.stderr;
  }
  const logs = (text) => gateway.daemon.waitFor(text, () => gateway.daemon.log().includes(text));

  await step("the group has help, and suggests a command", async () => {
    assert.match(await config(0, "--help"), /^ {2}apply +Make/m);
    assert.match(await config(1, "aply"), /did you mean `tahoe config apply`/);
  });

  await step("apply creates directories that run", async () => {
    const checked = await declare(["s1"]);
    assert.match(await config(0, "check", file), /0 servers can be lost/);
    assert.match(await config(1, "plan", file, gateway.directory), /--node NAME/);
    await config(0, "apply", file, "--node=gw", gateway.directory);
    await applyChanges(s1.directory, await checked.compile("s1"));
    await Promise.all([s1.start(), gateway.start()]);
    await gateway.waitForServers(1);
    assert.deepEqual((await planChanges(s1.directory, await checked.compile("s1"))).changes, []);
    assert.deepEqual(await checkNode(s1.directory), []);
    assert.match(await config(1, "apply", file, "--node=gw", s1.directory), /another identity/);
  });

  await step("a new server takes shares without a restart", async () => {
    const checked = await declare(["s1", "s2"]);
    await applyChanges(s2.directory, await checked.compile("s2"));
    await s2.start();
    const plan = await config(2, "plan", file, gateway.directory);
    assert.match(plan, /^ {2}\+ server v0-\w+: "s2" at tcp:127/m);
    const applied = await config(0, "apply", file, gateway.directory);
    assert.match(applied, new RegExp(`Sent SIGHUP to process ${gateway.daemon.pid}`));
    assert.doesNotMatch(plan + applied, /restart/);
    await gateway.waitForServers(2);
    await (await gateway.fetch("uri", { method: "PUT", body: "x".repeat(1000) })).text();
    assert.equal((await s2.shareFiles()).length, 1);
    await config(0, "plan", file, gateway.directory);
  });

  await step("show names each value's origin, and masks secrets", async () => {
    const text = await config(0, "show", gateway.directory);
    assert.match(text, /shares.total = 2 +# tahoe.cfg:\d+\n/);
    const json = await config(0, "show", "--json", gateway.directory);
    const { settings, servers } = JSON.parse(json);
    const { value, origin } = settings.find(({ key }) => key === "timeout.keepalive");
    assert.deepEqual([value, origin, servers.length], [240, "default", 2]);
    assert(!(text + json).includes(s1.read("private/storage.furl").split("/").at(-1)));
  });

  await step("a mistake is reported, and a running node keeps its servers", async () => {
    await Deno.writeTextFile(gateway.path("private/servers.yaml"), "storge:\n");
    const { ok, diagnostics } = JSON.parse(await config(1, "check", "--json", gateway.directory));
    assert.deepEqual([ok, diagnostics[0].code, diagnostics[0].line], [false, "unknown-key", 1]);
    gateway.daemon.signal("SIGHUP");
    await logs("not reloaded");
    await logs('did you mean "storage"?');
    assert.equal(await gateway.connectedServers(), 2);
  });

  await step("a dropped server goes at once, and a changed key asks for a restart", async () => {
    await declare(["s1"], "renamed");
    const applied = await config(0, "apply", file, gateway.directory);
    assert.match(applied, /edited by hand[^]*kept .*servers.yaml[^]*A restart is needed/);
    await logs("a restart is needed to take up [node] nickname");
    assert.equal(await gateway.connectedServers(), 1);
  });

  await step("SIGHUP takes up a new introducer", async () => {
    const introducer = await grid.addIntroducer();
    for (const node of [s2, gateway]) {
      await grid.setIntroducers(node, [introducer]);
      node.daemon.signal("SIGHUP");
    }
    await gateway.waitForServers(2);
  });

  await step("a program that would die of SIGHUP is not sent one", async () => {
    await gateway.stop();
    await using _embedded = await startNode(gateway.directory);
    assert.match(await config(0, "apply", file, gateway.directory), /does not reload on SIGHUP/);
  });
});
