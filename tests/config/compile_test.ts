import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { KEYS } from "../../config/keys/keys.ts";
import { formatServerEntry } from "../../config/files/servers_file.ts";
import { formatConfig } from "../../config/output/write.ts";
import { parseFurl, parseNurl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { compile, FURL, GATEWAY, NURL, SERVER } from "./support.ts";

const CLEAN = `[node]
nickname = Zoë 50%% full
web.port = tcp:3456:interface=127.0.0.1
tub.port = tcp:8098:interface=10.0.0.1,tcp6:interface=2001\\:db8\\:\\:1:8099
tub.location = tcp:a.example:8098,b.example:8099
tempdir = /var/tmp/node
timeout.keepalive = 30
timeout.disconnect = 100
[client]
shares.needed = 2
shares.happy = 3
shares.total = 4
shares._max_immutable_segment_size_for_testing = 4096
peers.preferred = v0-a, v0-b
stats_gatherer.furl = ${FURL}
mutable.needs_happy = true
force_foolscap = true
[storage]
force_foolscap = true
readonly = true
reserved_space = 100M
storage_dir = ../disk
`;

Deno.test("every key that is built reaches the NodeConfig", () => {
  assert.deepEqual(compile(CLEAN).config, {
    kind: "client",
    directory: "/n",
    nickname: "Zoë 50% full",
    tempDirectory: "/var/tmp/node",
    tub: {
      listen: [{ host: "10.0.0.1", port: 8098 }, { host: "2001:db8::1", port: 8099 }],
      hints: ["tcp:a.example:8098", "b.example:8099"],
    },
    routes: {
      isHidden: false,
      tcp: "tcp",
      tor: { socks: undefined, control: undefined, launch: undefined },
      i2p: { sam: undefined },
    },
    foolscap: { keepaliveMilliseconds: 30_000, disconnectMilliseconds: 100_000 },
    web: { listen: { host: "127.0.0.1", port: 3456 }, staticDirectory: "/n/public_html" },
    storage: {
      directory: "/disk",
      reservedSpace: 100_000_000,
      sizeLimit: undefined,
      expiry: {
        enabled: false,
        kinds: ["immutable", "mutable"],
        leaseSeconds: undefined,
        cutoffSeconds: undefined,
      },
      scrub: { bytesPerSecond: 2 ** 20, restSeconds: 7 * 86_400 },
      readonly: true,
      forceFoolscap: true,
    },
    isHelper: false,
    upkeep: undefined,
    client: {
      needed: 2,
      happy: 3,
      total: 4,
      maxSegmentSize: 4096,
      mutableFormat: "SDMF",
      mutableNeedsHappy: true,
      preferredServers: ["v0-a", "v0-b"],
      gridManagers: [],
      helper: undefined,
      forceFoolscap: true,
    },
    statsGatherer: parseFurl(FURL),
    staticServers: [],
    introducers: [],
  });
});

Deno.test("a file as people save it means what the clean one does", () => {
  const variants = {
    bom: `\ufeff${CLEAN}`,
    crlf: CLEAN.replaceAll("\n", "\r\n"),
    cr: CLEAN.replaceAll("\n", "\r"),
    utf16le: Buffer.from(`\ufeff${CLEAN}`, "utf16le"),
    utf16be: Buffer.from(`\ufeff${CLEAN}`, "utf16le").swap16(),
    unmarkedUtf16: Buffer.from(CLEAN, "utf16le"),
    colons: CLEAN.replaceAll(" = ", ": "),
    tabs: CLEAN.replaceAll(" = ", "\t=\t").replace(/^(?=\w)/gm, "\t"),
    continued: CLEAN.replaceAll(" = ", " =\n  ").replaceAll(",", ",\n  # a comment\n  "),
    capitals: CLEAN.replace(/^[\w.]+|true/gm, (word) => word.toUpperCase()),
    repeatedSection: CLEAN.replace("shares.total", "[node]\n[client]\nshares.total"),
    lonePercent: CLEAN.replace("%%", "%"),
    spacedUnit: CLEAN.replace("100M", "100 M"),
    noFinalBreak: CLEAN.trimEnd(),
  };
  for (const [name, text] of Object.entries(variants)) {
    const { config, said } = compile({ "tahoe.cfg": text });
    assert.equal(said, "", name);
    assert.deepEqual(config, compile(CLEAN).config, name);
  }
});

Deno.test("reserved_space takes every documented form", () => {
  const sizeOf = (text) =>
    compile(`${SERVER}[storage]\nreserved_space = ${text}`).config.storage.reservedSpace;
  for (const text of ["100MB", "100 M", "100000000B", "100000000", "100000kb"]) {
    assert.equal(sizeOf(text), 1e8, text);
  }
  for (const text of ["1MiB", "1024KiB", "1024 Ki", "1048576 B"]) {
    assert.equal(sizeOf(text), 2 ** 20, text);
  }
  assert.deepEqual(["", "2T", "3p", "1EiB"].map(sizeOf), [0, 2e12, 3e15, 2 ** 60]);
});

Deno.test("web.port takes a bare number, tcp6, port 0 and nothing", () => {
  const webOf = (text) => compile(`${GATEWAY}[node]\nweb.port = ${text}`).config.web?.listen;
  assert.deepEqual(webOf("3456"), { host: "0.0.0.0", port: 3456 });
  assert.deepEqual(webOf("tcp6:3456"), { host: "::", port: 3456 });
  assert.deepEqual(webOf("tcp6:3456:interface=\\:\\:1"), { host: "::1", port: 3456 });
  assert.deepEqual(webOf("tcp:port=0:interface=localhost"), { host: "localhost", port: 0 });
  assert.equal(webOf(""), undefined);
});

Deno.test("client.port stands in for a missing tub.port, and only for that", () => {
  const portOf = (text) =>
    compile({ "tahoe.cfg": text, "client.port": "tcp:7001\n" }).config.tub.listen[0].port;
  assert.equal(portOf("[node]\ntub.location = tcp:a.example:7001"), 7001);
  assert.equal(portOf(SERVER), 8098);
});

Deno.test("a server without a seed gets it from its ID", () => {
  const key = new Uint8Array(32).fill(7);
  const entry = `{ann: {anonymous-storage-FURL: "${FURL}"}}`;
  const { config } = compile({
    "private/servers.yaml": `storage:\n  v0-${toBase32(key)}: ${entry}\n  attic: ${entry}\n`,
  });
  assert.deepEqual(config.staticServers.map((server) => server.permutationSeed.toHex()), [
    key.toHex(),
    createHash("sha256").update("attic").digest("hex"),
  ]);
});

Deno.test("NURLs may be a YAML set, as Python dumps them", () => {
  const { config, said } = compile({
    "private/servers.yaml": `storage:\n  a:\n    ann:\n      anonymous-storage-FURL: ${FURL}\n` +
      `      anonymous-storage-NURLs: !!set\n        "${NURL}": null\n      nickname: 007\n`,
  });
  assert.equal(said, "");
  assert.deepEqual(config.staticServers[0].nurls, [parseNurl(NURL)]);
  assert.equal(config.staticServers[0].nickname, "007");
});

const nicknames = fc.oneof(
  fc.string({ unit: "grapheme" }),
  fc.array(fc.constantFrom(..."%#;=:[]\"'\\ a", "%(x)s", "no")).map((parts) => parts.join("")),
).map((text) => text.trim());

Deno.test("a written tahoe.cfg reads back as what was written", async () => {
  const count = fc.integer({ min: 1, max: 256 });
  await fc.assert(
    fc.property(nicknames, count, fc.nat(), (nickname, shares, space) => {
      const { config } = compile(formatConfig(
        new Map([
          [KEYS.node.nickname, nickname],
          [KEYS.node["tub.port"], "8098"],
          [KEYS.node["tub.location"], "tcp:a.example:8098"],
          ...["needed", "happy", "total"].map((n) => [KEYS.client[`shares.${n}`], `${shares}`]),
          [KEYS.storage.reserved_space, `${space}`],
        ]),
      ));
      assert.deepEqual(
        [config.nickname, config.client.happy, config.storage.reservedSpace],
        [nickname, shares, space],
      );
    }),
    { seed: 2, numRuns: 300 },
  );
});

Deno.test("a printed server entry reads back as the same server", async () => {
  await fc.assert(
    fc.property(nicknames, fc.uint8Array({ minLength: 1 }), (nickname, permutationSeed) => {
      const addresses = { furl: parseFurl(FURL), nurls: [parseNurl(NURL)] };
      const server = { id: "v0-a", nickname, ...addresses, permutationSeed };
      const { config } = compile({
        "private/servers.yaml": `storage:\n${formatServerEntry(server)}`,
      });
      assert.deepEqual(config.staticServers, [server]);
    }),
    { seed: 3, numRuns: 300 },
  );
});
