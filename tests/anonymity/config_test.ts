import assert from "node:assert/strict";
import { checkNode } from "../../config/check.ts";
import { applyChanges } from "../../config/apply/apply.ts";
import { adoptNode } from "../../config/grid/adopt.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { utf8 } from "../../base/bytes.ts";
import { i2pHostOf, i2pKeyOf } from "../../core/i2p_destination.ts";
import { onionHostOf, onionKeyOf } from "../../core/onion.ts";
import { compile, FURL, GATEWAY } from "../config/support.ts";
import { Scratch, tahoe } from "../support/executable.ts";

const hidden = (node = "") =>
  `[connections]\ntcp = tor\n[node]\nreveal-IP-address = false\n${node}`;
const ONION = "[tor]\nonion = true\nonion.local_port = 5\nonion.external_port = 6\n" +
  "onion.private_key_file = k\n";
const listening = (port) => hidden(`tub.port = ${port}\ntub.location = tor:a.onion:6\n`);

Deno.test("what would expose a node, or leave it unpublished, is refused", () => {
  const servers = `storage:\n  a:\n    ann: { anonymous-storage-FURL: "${FURL}" }\n` +
    "    connections: { tcp: tcp }\n";
  const cases = [
    [{ "tahoe.cfg": GATEWAY + hidden(), "private/servers.yaml": servers }, /dialled directly/],
    [`${GATEWAY}${hidden()}[tor]\nsocks.port = tcp:tor.example:1\n`, /looked up in the DNS/],
    [`${GATEWAY}[tor]\ncontrol.port = 9\n`, /not a place to connect to/],
    [listening("tcp:5"), /answers on every interface/],
    [listening("listen:tor"), /\[tor\] onion is not true/],
    [listening("listen:tor") + ONION, /no Tor to publish it/],
    [`${listening("tcp:7:interface=127.0.0.1")}${ONION}launch = true\n`, /does not listen/],
    [`${listening("listen:i2p")}[i2p]\ndest = true\n`, /sam.port is missing/],
    [`${GATEWAY}[i2p]\nlaunch = true\n`, /Python cannot either/],
  ];
  for (const [files, message] of cases) {
    const { config, said } = compile(files);
    assert.match(said, message);
    assert.equal(config, undefined);
  }
  const { config } = compile(`${listening("listen:tor")}${ONION}launch = true\n`);
  assert.deepEqual(config.tub.listen, [{ host: "127.0.0.1", port: 5 }]);
});

Deno.test("a grid file declares a hidden gateway and an onion server, offline", async () => {
  await using scratch = new Scratch();
  Deno.writeTextFileSync(
    scratch.path("grid.yaml"),
    `version: 1
defaults:
  all:
    node: { reveal-IP-address: false }
    connections: { tcp: tor }
    client: { shares.happy: 1 }
servers:
  s1: { host: s1.example, tor: { onion: true, launch: true } }
gateways:
  g: {}
`,
  );
  const compiled = await tahoe(["config", "compile", "grid.yaml", "--out=out"], {
    cwd: scratch.folder,
  });
  assert.equal(compiled.code, 0, compiled.stderr);
  const [server, keyFile] = ["", "private/tor_onion.privkey"].map((n) => scratch.path("out/s1", n));
  const hints = [`tor:${onionHostOf(Deno.readTextFileSync(keyFile))}:3457`];
  const listen = [{ host: "127.0.0.1", port: 8098 }];
  assert.deepEqual((await loadNodeConfig(server)).config.tub, { listen, hints });
  const { config } = await loadNodeConfig(scratch.path("out/g"));
  assert.deepEqual([config.routes.isHidden, config.staticServers[0].furl.hints], [true, hints]);
  assert.deepEqual(await checkNode(server), []);
  Deno.writeTextFileSync(keyFile, onionKeyOf(new Uint8Array(32)));
  assert.match((await checkNode(server))[0].message, /which is not in tub.location/);
});

Deno.test("a grid file declares I2P destinations, offline", async () => {
  await using scratch = new Scratch();
  Deno.writeTextFileSync(
    scratch.path("grid.yaml"),
    `version: 1
defaults:
  all:
    node: { reveal-IP-address: false }
    connections: { tcp: disabled }
    client: { shares.happy: 1 }
introducers:
  intro: { i2p: { dest: true } }
servers:
  s1: { i2p: { dest: true } }
gateways:
  g: { static_servers: all }
`,
  );
  const compiled = await tahoe(["config", "compile", "grid.yaml", "--out=out"], {
    cwd: scratch.folder,
  });
  assert.equal(compiled.code, 0, compiled.stderr);
  const FILE = "private/i2p_dest.privkey";
  const keyOf = (name) => Deno.readTextFileSync(scratch.path("out", name, FILE));
  const hintsOf = (name) => [`i2p:${i2pHostOf(keyOf(name))}:3457`];
  const { config: gateway } = await loadNodeConfig(scratch.path("out/g"));
  assert.deepEqual(gateway.introducers[0].furl.hints, hintsOf("intro"));
  assert.deepEqual(gateway.staticServers[0].furl.hints, hintsOf("s1"));
  assert.notEqual(keyOf("intro"), keyOf("s1"));
  const server = scratch.path("out/s1");
  const { config, settings } = await loadNodeConfig(server);
  assert.deepEqual(config.tub, { listen: [], hints: hintsOf("s1") });
  assert.deepEqual(await checkNode(server), []);

  const again = await compileGridNode((await loadGrid(scratch.path("grid.yaml"))).grid, "s1");
  assert.equal(again.get(FILE).content, keyOf("s1"));
  // As if a router had made it: import keeps such a key, and apply never replaces one.
  Deno.writeTextFileSync(`${server}/${FILE}`, i2pKeyOf(new Uint8Array(32)));
  const { identity } = await adoptNode(config, settings, new Set());
  assert.equal(identity.files.get(FILE), keyOf("s1"));
  await assert.rejects(applyChanges(server, again), /holds another identity/);
});

Deno.test("in a grid file, I2P goes together with Tor and TCP", () => {
  const [i2p, tor] = ["i2p: { dest: true }", "tor: { onion: true, launch: true }"];
  const [dest, onion] = ["i2p:s.from-identity.i2p:3457", "tor:s.from-identity.onion:3457"];
  for (
    const [lines, hosts, hints] of [
      [i2p, [], [dest]],
      [`${i2p}, ${tor}`, ["127.0.0.1"], [onion, dest]],
      [`${i2p}, host: s.example`, ["0.0.0.0"], ["tcp:s.example:8098", dest]],
      [`${i2p}, ${tor}, host: s.example`, ["0.0.0.0"], ["tcp:s.example:8098", onion, dest]],
    ]
  ) {
    const bytes = utf8(`version: 1\nservers: { s: { ${lines} } }`);
    const { grid, diagnostics } = compileGrid({ path: "grid.yaml", bytes });
    assert.deepEqual(diagnostics, []);
    const listen = hosts.map((host) => ({ host, port: 8098 }));
    assert.deepEqual(grid.nodes.get("s").config.tub, { listen, hints });
  }
});

Deno.test("as in Python, --i2p-launch is refused and --i2p-executable does nothing", async () => {
  await using scratch = new Scratch();
  const create = (...flags) => tahoe(["create-node", ...flags, scratch.path("n")]);
  assert.match((await create("--listen=i2p", "--i2p-launch")).stderr, /cannot start an I2P router/);
  const { code, stderr } = await create("--hostname=s.example", "--i2p-executable=i2prouter");
  assert.equal(code, 0, stderr);
  assert.match(stderr, /--i2p-executable has no effect/);
});
