import assert from "node:assert/strict";
import { gridTest } from "../support/grid.ts";

gridTest("a gateway keeps its files up, and drains a server", async (grid, step) => {
  const [attic, cellar] = await Promise.all(
    ["attic", "cellar"].map((name) => grid.addServer({ name })),
  );
  const gateway = await grid.addGateway({
    shares: { needed: 1, happy: 1, total: 2 },
    settings: { upkeep: { enabled: "true", interval: "1 second", outage_wait: "0" } },
  });
  const root = await (await gateway.fetch("uri?t=mkdir", { method: "POST" })).text();
  await (await gateway.fetch(`uri/${root}/a`, { method: "PUT", body: "x".repeat(9000) })).text();

  await step("upkeep takes up a new alias, and rebuilds lost shares", async () => {
    for (const share of await attic.shareFiles()) await Deno.remove(share);
    await Deno.writeTextFile(gateway.path("private/aliases"), `tahoe: ${root}\n`);
    await gateway.daemon.waitFor("two healthy files", async () => {
      const last = (await (await gateway.fetch("upkeep?t=json")).json())["last-round"];
      return last?.healthy === 2 && last["worst-margin"] === 1;
    });
    assert.equal((await attic.shareFiles()).length, 2);
    const metrics = await (await gateway.fetch("metrics")).text();
    assert.match(metrics, /^tahoe_upkeep_files\{state="healthy"\} 2$/m);
    const rules = Deno.readTextFileSync(
      new URL("../../examples/prometheus/alerts.yml", import.meta.url),
    );
    for (const name of rules.match(/tahoe_upkeep_\w+/g)) {
      assert.match(metrics, RegExp(`^${name}[ {]`, "m"));
    }
  });

  await step("drain says whether the server can go", async () => {
    const readCap = (await (await gateway.fetch(`uri/${root}?t=json`)).json())[1].ro_uri;
    const refused = await gateway.cli(["drain", "attic", readCap]);
    assert.equal(refused.code, 2, refused.stderr);
    assert.match(refused.text, /^Do NOT switch off attic /m);
    assert.match(refused.stderr, /warning: attic .* is not read-only[^]*<cap>.*read cap/);
    const { text } = await gateway.cliOk(["drain", "attic", "tahoe"]);
    assert.match(text, /verified: 1 object.*1 in an earlier run\nattic .* can be switched off/);
    assert.equal((await cellar.shareFiles()).length, 4);
    await attic.stop();
    assert.equal(await (await gateway.fetch(`uri/${root}/a`)).text(), "x".repeat(9000));
    assert.equal((await gateway.stop()).code, 0);
  });
});
