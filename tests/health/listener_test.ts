import assert from "node:assert/strict";
import { utf8 } from "../../base/bytes.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { refreshResponse } from "../../node/fronts/web/assessment_routes.ts";
import { metricsApi } from "../../node/fronts/web/metrics_app.ts";
import { compile, GATEWAY } from "../config/support.ts";
import { callsOf } from "../upkeep/support.ts";
import { Rig } from "./support.ts";

Deno.test("the metrics port names no file, asks no server, and offers nothing else", async () => {
  await using rig = await Rig.start();
  rig.roots.push({ name: "payroll" });
  await rig.removeShares(rig.caps[0], 0, 1, 2);
  await rig.upkeep.runRound();
  const readiness = () => ({ isReady: true, reason: "yes" });
  const handler = metricsApi({ metrics: () => [], readiness, assessor: rig.assessor });
  const send = (method, path) => handler(new Request(`http://node${path}`, { method }));
  assert.match(JSON.stringify(await rig.ask()), /work:f0[^]*payroll/);

  const calls = callsOf(rig.grid, /list|read/);
  const text = await (await send("GET", "/health/grid")).text();
  assert.equal(JSON.parse(text).verdict, "damaged");
  assert.doesNotMatch(text, /work|f0|payroll/);
  const statuses = async (method, ...paths) =>
    await Promise.all(paths.map(async (path) => (await send(method, path)).status));
  assert.deepEqual(await statuses("GET", "/metrics", "/health/live", "/health/ready"), [
    200,
    200,
    200,
  ]);
  const others = [
    "/",
    "/uri",
    "/upkeep",
    "/status",
    "/statistics",
    "/private/logs/v1",
    "/health/x",
  ];
  assert.deepEqual(await statuses("GET", ...others), others.map(() => 404));
  assert.deepEqual(await statuses("POST", "/health/grid", "/uri"), [405, 405]);
  assert.equal(callsOf(rig.grid, /list|read/), calls);
});

Deno.test("a page of another site cannot start a refresh", () => {
  const headers = { "sec-fetch-site": "cross-site" };
  const request = new Request("http://node/health/grid", { method: "POST", headers });
  assert.throws(() => refreshResponse({ refresh: assert.fail }, {}, request), { status: 403 });
});

Deno.test("metrics.port is off by default, and may not share a port", () => {
  const node = (lines, rest = "") => compile(`${GATEWAY}[node]\n${lines}\n${rest}`);
  assert.equal(compile(GATEWAY).config.metrics, undefined);
  const open = node("metrics.port = tcp:9456");
  assert.deepEqual([open.config.metrics.port, open.said], [9456, ""]);
  assert.match(
    node("metrics.port = tcp:9456\nweb.port = tcp:9456:interface=127.0.0.1").said,
    /metrics.port and web.port both use port 9456/,
  );
  assert.match(
    node("metrics.port = tcp:8022", "[sftpd]\nenabled = true\naccounts.file = a\n").said,
    /metrics.port and \[sftpd\] port both use/,
  );
  assert.match(
    node("metrics.port = tcp:1\nreveal-IP-address = false", "[connections]\ntcp = tor\n").said,
    /warning.*hidden node's nickname/,
  );
});

Deno.test("a grid file gives it to every kind of node, and finds clashes on a host", () => {
  const grid = (host, port = 9456) =>
    compileGrid({
      path: "grid.yaml",
      bytes: utf8(`version: 1
defaults:
  all:
    node: { metrics.port: "tcp:${port}" }
    client: { shares.needed: 1, shares.happy: 1, shares.total: 1 }
introducers: { hub: { host: hub.example } }
servers: { s1: { host: ${host} } }
gateways: { g: {} }
`),
    });
  const { nodes } = grid("s1.example").grid;
  assert.deepEqual([...nodes.values()].map(({ config }) => config.metrics.port), [
    9456,
    9456,
    9456,
  ]);
  const said = ({ diagnostics }) => diagnostics.map(({ message }) => message).join("\n");
  assert.match(said(grid("hub.example")), /both listen on port 9456 of hub.example/);
  assert.match(said(grid("s1.example", 8098)), /metrics.port and tub.port both use port 8098/);
});
