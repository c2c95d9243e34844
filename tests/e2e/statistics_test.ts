import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { userInfo } from "node:os";
import { fileURLToPath } from "node:url";
import { tahoe, tahoeOf } from "../support/executable.ts";
import { type GridNode, gridTest, LOOPBACK, runOk, waitFor } from "../support/grid.ts";
import { peerProgram } from "../support/python.ts";

const inCheckout = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const NICKNAME = '<b>"x"\\ #1';
const ALONE = { client: { "shares.needed": 2, "shares.happy": 1, "shares.total": 3 } };

async function text(node: GridNode, route: string, init?: RequestInit): Promise<string> {
  const response = await node.fetch(route, init);
  const body = await response.text();
  ok(response.ok, body);
  return body;
}

const statisticsOf = async (node: GridNode) => JSON.parse(await text(node, "statistics?t=json"));

async function work(node: GridNode): Promise<void> {
  const put = (route, size) => text(node, route, { method: "PUT", body: "x".repeat(size) });
  const [large, literal] = [await put("uri", 300_000), await put("uri", 20)];
  await put("uri", 300_000);
  await text(node, `uri/${large}`);
  await text(node, `uri/${large}`, { headers: { range: "bytes=10-1009" } });
  await text(node, `uri/${literal}`);
  const mutable = await put("uri?format=SDMF", 5000);
  await put(`uri/${mutable}`, 7000);
  await text(node, `uri/${mutable}`);
  await text(node, `uri/${large}?t=check&add-lease=true&output=json`, { method: "POST" });
}

gridTest("statistics agree with Python's, and other tools accept them", async (grid, step) => {
  const [ours, python] = await Promise.all((["ours", "python"] as const).map(async (runBy) => {
    const flags = [`--webport=tcp:${grid.ports.take()}:interface=${LOOPBACK}`];
    const settings = { ...ALONE, node: { nickname: NICKNAME }, storage: { reserved_space: "1M" } };
    const node = await grid.addServer({ flags, settings, start: false });
    await Deno.writeTextFile(node.path("private/servers.yaml"), grid.serversYaml([node]));
    await node.start({ runBy });
    await node.waitForServers(1);
    await work(node);
    return node;
  }));

  await step("the same keys, and the same counts of files and bytes", async () => {
    const [mine, theirs] = await Promise.all([ours, python].map(statisticsOf));
    const used = (table) => Object.keys(table).filter((name) => table[name] !== 0).sort();
    deepStrictEqual(used(mine.counters), used(theirs.counters));
    // These wait for a timer in either node, or are no longer in Python.
    const steady = (table) =>
      Object.keys(table).filter((name) => !/min_avg|bucket_count|^load_/.test(name)).sort();
    deepStrictEqual(steady(mine.stats), steady(theirs.stats));
    const counted = Object.keys(theirs.counters).filter((name) => /files_|bytes_|close/.test(name));
    equal(counted.length, 10);
    const pick = (table, names) => Object.fromEntries(names.map((name) => [name, table[name]]));
    deepStrictEqual(pick(mine.counters, counted), pick(theirs.counters, counted));
    const fixed = ["allocated", "reserved_space", "accepting_immutable_shares", "disk_total"]
      .map((name) => `storage_server.${name}`);
    deepStrictEqual(pick(mine.stats, fixed), pick(theirs.stats, fixed));
  });

  await step("the same series in OpenMetrics", async () => {
    const [mine, theirs] = await Promise.all(
      [ours, python].map((node) => text(node, "statistics?t=openmetrics")),
    );
    const series = (text) => text.trim().split("\n").map((line) => line.split(" ")[0]);
    const missing = series(theirs.replaceAll("add-lease", "add_lease"))
      .filter((name) => !series(mine).includes(name) && !/min_avg|bucket_count/.test(name));
    deepStrictEqual(missing, []);
    match(mine, /allocate\{quantile="0.999"\} NaN\n[^]*# EOF\n$/);
  });

  await step("the page", async () => {
    match(await text(ours, "statistics"), /Uploaded<\/span><b>586 KiB<\/b><small>3 files/);
    const refusal = await ours.fetch("statistics?t=xml");
    deepStrictEqual([refusal.status, /json or openmetrics/.test(await refusal.text())], [
      400,
      true,
    ]);
  });

  await step("promtool accepts the metrics, and the rules use only those", async () => {
    await waitFor("a census", async () => /_storage_buckets /.test(await text(ours, "metrics")));
    const metrics = await text(ours, "metrics");
    await runOk(["promtool", "check", "metrics"], { stdin: metrics });
    ok(metrics.includes('tahoe_transfers_total{kind="upload",outcome="finished"} 3\n'));
    ok(metrics.includes(`nickname=${JSON.stringify(NICKNAME)}`));
    match(metrics, /^tahoe_server_request_duration_seconds_count\{.*\} [1-9]/m);
    ok(!metrics.includes(ours.read("private/storage.furl").split("/").at(-1)!));
    const rules = inCheckout("examples/prometheus/alerts.yml");
    await runOk(["promtool", "check", "rules", rules]);
    await runOk(["promtool", "check", "config", inCheckout("examples/prometheus/prometheus.yml")]);
    const unknown = [...new Set(Deno.readTextFileSync(rules).match(/tahoe_\w+/g))]
      .filter((name) => !new RegExp(`^${name}[ {]`, "m").test(metrics));
    // The end-to-end tests of these look for their own.
    const others = unknown.filter((name) =>
      !/^tahoe_(upkeep_|health|backup_|drop_upload_)/.test(name)
    );
    deepStrictEqual(others, ["tahoe_introducer_connected", "tahoe_gathered_quiet"]);
  });

  await step("a failed transfer is an error, and no download", async () => {
    const cap = await text(ours, "uri", { method: "PUT", body: "y".repeat(1000) });
    for (const share of await ours.shareFiles()) await Deno.remove(share);
    await (await ours.fetch(`uri/${cap}`)).text();
    const metrics = await text(ours, "metrics");
    ok(metrics.includes('tahoe_transfers_total{kind="download",outcome="failed"} 1\n'));
    equal((await statisticsOf(ours)).counters["downloader.files_downloaded"], 2);
  });

  await step("munin-run runs the plugin, for either implementation", async () => {
    const [plugins, empty, config] = ["plugins", "empty", "munin.conf"].map((n) => grid.path(n));
    for (const folder of [plugins, empty]) await Deno.mkdir(folder, { mode: 0o755 });
    await Deno.writeTextFile(config, `default_plugin_user ${userInfo().username}\n`);
    const program = (await tahoeOf("ours")).map((word) => `'${word}'`).join(" ");
    const muninRun = async (node: GridNode, ...action: string[]) => {
      const script = `#!/bin/sh\nexport HOME='${Deno.env.get("HOME")}'\n` +
        `exec ${program} munin --node-url=${node.url} "$@"\n`;
      await Deno.writeTextFile(`${plugins}/tahoe`, script, { mode: 0o755 });
      const flags = ["--config", config, "--servicedir", plugins, "--sconfdir", empty];
      const argv = ["/usr/sbin/munin-run", "--ignore-systemd-properties", ...flags, "tahoe"];
      return (await runOk([...argv, ...action])).text;
    };
    const [declared, values] = [await muninRun(ours, "config"), await muninRun(ours)];
    const names = (text, suffix) =>
      text.match(new RegExp(`^multigraph .*|^\\w+(?=\\.${suffix} )`, "gm"));
    deepStrictEqual(names(values, "value"), names(declared, "label"));
    for (const fetched of [values, await muninRun(python)]) {
      match(fetched, /multigraph tahoe_traffic\n.*\ndownloaded.value 301000\n/);
    }
  });
});

gridTest("a gatherer collects from three nodes through its own restart", async (grid, step) => {
  const gatherer = await grid.addGatherer();
  const furl = gatherer.read("stats_gatherer.furl");
  const settings = { client: { "stats_gatherer.furl": furl } };
  const [server, byFile] = await Promise.all([
    grid.addServer({ settings: { ...settings, node: { nickname: NICKNAME } } }),
    grid.addServer({ start: false }),
  ]);
  await Deno.copyFile(gatherer.path("stats_gatherer.furl"), byFile.path("stats_gatherer.furl"));
  await byFile.start();
  // It does not listen, like a node behind NAT.
  const gateway = await grid.addGateway({ settings, shares: { needed: 1, happy: 2, total: 2 } });
  const [serverId, byFileId, gatewayId] = [server, byFile, gateway].map((n) => n.read("my_nodeid"));
  const saved = () => JSON.parse(gatherer.read("stats.json"));

  await step("stats.json has each under its tub ID", async () => {
    await waitFor("three reports", () => Object.keys(saved()).length === 3);
    deepStrictEqual(Object.keys(saved()).sort(), [serverId, byFileId, gatewayId].sort());
    const { timestamp, nickname, stats } = saved()[serverId];
    ok(Math.abs(timestamp - Date.now() / 1000) < 100);
    deepStrictEqual([nickname, stats.stats["storage_server.reserved_space"]], [NICKNAME, 1e9]);
    equal(Deno.statSync(gatherer.path("stats_gatherer.furl")).mode! & 0o077, 0);
  });

  await step("after a crash the nodes come back, and one that does not is remembered", async () => {
    await gatherer.kill();
    const before = saved();
    await text(gateway, "uri", { method: "PUT", body: "x".repeat(5000) });
    await byFile.stop();
    await gatherer.start();
    await waitFor(
      "new reports",
      () =>
        saved()[gatewayId].stats.counters["uploader.bytes_uploaded"] === 5000 &&
        saved()[serverId].stats.counters["storage_server.close"] === 1,
    );
    deepStrictEqual(saved()[byFileId], before[byFileId]);
    equal(gatherer.read("stats_gatherer.furl"), furl);
    ok(!grid.logs().includes(furl.split("/").at(-1)!));
  });

  await step("its page, its metrics and Munin show the grid", async () => {
    const page = await text(gatherer, "");
    for (const shown of ["1 node has gone quiet", "2 of 3", "4.9 KiB", "&lt;b&gt;&quot;x"]) {
      ok(page.includes(shown), shown);
    }
    const metrics = await text(gatherer, "metrics");
    await runOk(["promtool", "check", "metrics"], { stdin: metrics });
    match(metrics, new RegExp(`^tahoe_gathered_quiet\\{node="${byFileId}".* 1$`, "m"));
    const fetched = await tahoe(["munin", `--stats-file=${gatherer.path("stats.json")}`]);
    ok(fetched.text.includes(`node_${gatewayId}.value 5000\n`));
  });

  await step("it says that it is ready", async () => {
    match((await gatherer.cliOk(["status", "--wait", "50"])).text, /^ready: the stats gatherer/);
  });

  await step("Python's Foolscap can report to it", async () => {
    const python = await peerProgram("python");
    const peer = await runOk([python, inCheckout("tests/stats/peer.py")], { stdin: furl });
    const { nickname, stats } = JSON.parse(await text(gatherer, "?t=json"))[JSON.parse(peer.text)];
    equal(nickname, "snäke");
    deepStrictEqual(stats, { counters: { big: 2 ** 40 }, stats: { half: 0.5, unknown: null } });
  });
});
