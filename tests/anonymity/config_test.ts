import assert from "node:assert/strict";
import { checkNode } from "../../config/check.ts";
import { loadNodeConfig } from "../../config/load.ts";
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
