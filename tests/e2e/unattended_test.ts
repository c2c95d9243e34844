import assert from "node:assert/strict";
import { gridTest, runOk, waitFor } from "../support/grid.ts";

const RULES = new URL("../../examples/prometheus/alerts.yml", import.meta.url);

gridTest("a gateway backs up and uploads by itself", async (grid, step) => {
  const [server] = await grid.addServers(2);
  const [source, inbox, port] = [grid.path("payroll"), grid.path("inbox"), grid.ports.take()];
  for (const folder of [source, inbox]) Deno.mkdirSync(folder);
  const content = (name) => name.repeat(100);
  for (const folder of [source, inbox]) Deno.writeTextFileSync(`${folder}/early`, content(folder));
  const gateway = await grid.addGateway({
    shares: { needed: 1, happy: 2, total: 2 },
    settings: {
      node: { "metrics.port": `tcp:${port}:interface=127.0.0.1` },
      upkeep: { enabled: true },
      "backup.nightly": { source, target: "work:saved", keep_last: 1 },
      drop_upload: { enabled: true, "local.directory": inbox, quiet_period: "2 s" },
    },
  });
  const scrape = async (path) => await (await fetch(`http://127.0.0.1:${port}${path}`)).text();
  const until = (what, test) =>
    waitFor(what, async () => test(JSON.parse(await scrape("/health/grid"))));

  await step("with no alias and no cap yet, it runs, and says what is missing", async () => {
    await until("a failure", ({ backups }) => backups[0].result === "failed");
    const { code, text } = await gateway.cli(["health"]);
    assert.equal(code, 2);
    assert.match(text, /^AT RISK: the backup "nightly" failed\nAlso +drop-upload cannot work/);
    assert.match(
      text,
      /Backups +nightly: failed .* never complete; next in .*\n +there is no alias "work"/,
    );
    assert.match(text, /Drop +blocked: .*\n +private\/drop_upload_dircap does not exist/);
    assert.doesNotMatch(await scrape("/health/grid"), /"work|dircap/);
    await gateway.cliOk(["create-alias", "work"]);
    Deno.writeFileSync(
      gateway.path("private/drop_upload_dircap"),
      (await gateway.cliOk(["mkdir"])).stdout,
    );
  });

  await step(
    "killed while a server holds up both, it finishes them after a restart",
    async () => {
      await gateway.stop();
      {
        using _ = server.pause();
        await gateway.start();
        await until(
          "both to be under way",
          ({ backups, dropUpload }) => backups[0].isRunning && dropUpload.waiting,
        );
        await gateway.kill();
      }
      await gateway.start();
      Deno.writeTextFileSync(`${inbox}/late`, content("late"));
      await until(
        "both",
        ({ backups, dropUpload }) => backups[0].result === "complete" && dropUpload.uploaded === 2,
      );
      const cap = gateway.read("private/drop_upload_dircap").trim();
      const paths = ["work:saved/Latest/early", `${cap}/early`, `${cap}/late`];
      const got = await Promise.all(paths.map((path) => gateway.cliOk(["get", path])));
      assert.deepEqual(
        got.map(({ text }) => text),
        [source, inbox, "late"].map(content),
      );
    },
  );

  await step(
    "all is then safe, and the metrics have what the alerts ask for, and no path",
    async () => {
      const { text } = await gateway.cliOk(["health", "--refresh"]);
      assert.match(
        text,
        /^SAFE[^]*drop\/upload:[^]*nightly: complete .* 1 file, [^]*Drop +watching: 2 uploaded/,
      );
      const metrics = await scrape("/metrics");
      await runOk(["promtool", "check", "metrics"], { stdin: metrics });
      for (const name of Deno.readTextFileSync(RULES).match(/tahoe_(backup|drop_upload)_\w+/g)) {
        assert.match(metrics, RegExp(`^${name}[ {]`, "m"));
      }
      assert.match(metrics, /^tahoe_backup_result\{backup="nightly",result="complete"\} 1$/m);
      assert.doesNotMatch(metrics + await scrape("/health/grid"), /payroll|inbox|saved/);
      const { counters } = await (await gateway.fetch("statistics?t=json")).json();
      assert.deepEqual([
        counters["drop_upload.files_uploaded"],
        counters["drop_upload.dirs_monitored"],
      ], [2, 1]);
    },
  );
});
