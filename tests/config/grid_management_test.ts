import assert from "node:assert/strict";
import { dirname } from "node:path";
import { checkNode } from "../../config/check.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { previewIdentity } from "../../config/identity/identity.ts";
import { withAssignment } from "../../config/syntax/ini_edit.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { formatCertificate, permittedUntil, signCertificate } from "../../core/grid_certificate.ts";
import { formatPublicKey, nodeKeyOf, parsePublicKey } from "../../core/node_key.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { compile, GATEWAY } from "./support.ts";

const MANAGER = nodeKeyOf(seededBytes("manager", 32));
const DAY = 86_400_000;
const GRID = `version: 1
defaults:
  all:
    client: { shares.happy: 1 }
    grid_managers: { main: ${formatPublicKey(MANAGER.publicKey)} }
servers:
  s1:
    host: s1.example
    helper: { enabled: true }
    storage: { grid_management: true }
    grid_manager_certificates: { main: { secret: s1-cert } }
gateways:
  g: { client: { helper.furl: { node: s1 } } }
`;

Deno.test("a grid file declares a helper and certificates, and a node's are checked", async (t) => {
  await using scratch = new Scratch();
  const write = (path, text) => {
    Deno.mkdirSync(dirname(scratch.path(path)), { recursive: true, mode: 0o700 });
    Deno.writeTextFileSync(scratch.path(path), text, { mode: 0o600 });
  };
  write("grid.yaml", GRID);
  const { grid } = await loadGrid(scratch.path("grid.yaml"));
  const keyring = new Keyring(grid);
  await keyring.makeMissing(() => {});
  const key = parsePublicKey(`pub-${(await keyring.identityOf("s1")).nodeId}`);
  const expires = Date.now() + 90 * DAY;
  const certificate = (time, of = key, by = MANAGER) =>
    formatCertificate(signCertificate(by, of, time));
  await keyring.store.add("s1-cert.secret", certificate(expires));
  for (const name of ["s1", "g"]) {
    const output = await compileGridNode(grid, name);
    assert.deepEqual(await compileGridNode(grid, name), output);
    for (const [path, { content }] of output) write(`${name}/${path}`, content);
  }
  const said = async (name) =>
    (await checkNode(scratch.path(name))).map((one) => `${one.severity}: ${one.message}`).join(
      "\n",
    );

  await t.step("the gateway has the helper's FURL and the server's certificate", async () => {
    const [{ config: server }, { config: gateway }] = await Promise.all(
      ["s1", "g"].map((name) => loadNodeConfig(scratch.path(name))),
    );
    assert.deepEqual(gateway.client.helper, (await previewIdentity(server)).identity.helperFurl);
    assert.equal(permittedUntil(gateway.staticServers[0], gateway.client.gridManagers), expires);
    assert.equal(server.certificates[0].expires, expires);
    assert.equal(await said("s1"), "");
    assert.equal(await said("g"), "warning: a helper chooses servers by its own grid managers");
  });

  await t.step("a certificate that is bad, or of no use, is reported", async () => {
    const stranger = nodeKeyOf(seededBytes("stranger", 32));
    for (
      const [text, expected] of [
        [certificate(Date.now() - DAY), /^warning: .* main expired on /],
        [certificate(Date.now() + DAY), /^warning: .* main expires on /],
        [certificate(expires, stranger.publicKey), /^warning: .* is for another server/],
        [certificate(expires, key, stranger), /^warning: .* is signed by none/],
        [certificate(expires).slice(0, 99), /^error: .* it is not JSON$/],
      ]
    ) {
      write("s1/main.cert", text);
      assert.match(await said("s1"), expected);
    }
    Deno.removeSync(scratch.path("s1/main.cert"));
    assert.match(await said("s1"), /^error: .* does not exist$/);
    const servers = Deno.readTextFileSync(scratch.path("g/private/servers.yaml"));
    write("g/private/servers.yaml", servers.replace('"expires":"2', '"expires":"3'));
    assert.match(await said("g"), /gets no new shares: it has no certificate/);
    write("g/private/servers.yaml", servers.replace("signature:", "sig:"));
    assert.match(await said("g"), /error: .* not a grid manager's certificate/);
  });

  await t.step("add-grid-manager-cert refuses another server's, and a name in use", async () => {
    const add = (name, stdin) =>
      tahoe(["-d", scratch.path("s1"), "admin", "add-grid-manager-cert", "-n", name, "-f", "-"], {
        stdin,
      });
    const before = Deno.readTextFileSync(scratch.path("s1/tahoe.cfg"));
    assert.match(
      (await add("new", certificate(expires, MANAGER.publicKey))).stderr,
      /another server/,
    );
    assert.match((await add("main", certificate(expires))).stderr, /already a certificate/);
    assert.equal(Deno.readTextFileSync(scratch.path("s1/tahoe.cfg")), before);
  });
});

Deno.test("an empty manager key, and a helper that cannot listen, are errors", () => {
  assert.match(compile(`${GATEWAY}[grid_managers]\nmain =\n`).said, /error\[bad-value\]/);
  const deaf = "[node]\ntub.port = disabled\ntub.location = disabled\n[storage]\nenabled = false\n";
  assert.match(
    compile(`${deaf}[helper]\nenabled = true\n`).said,
    /helper is on, but nothing listens/,
  );
});

Deno.test("a key is added to tahoe.cfg without swallowing an indented one", () => {
  const edit = (...lines) => withAssignment({ path: "f", lines }, "s", "k", "v").lines;
  assert.deepEqual(edit("[s]", "# note", "  a = 1"), ["[s]", "  k = v", "# note", "  a = 1"]);
  assert.deepEqual(edit("[s]", "K: old", "a = 1", ""), ["[s]", "k = v", "a = 1"]);
  assert.deepEqual(edit("[t]", "k = 1"), ["[t]", "k = 1", "", "[s]", "k = v"]);
});

Deno.test("a grid manager lives on stdin and stdout, or forgets a server on disk", async () => {
  await using scratch = new Scratch();
  const run = (config, args, stdin?) => tahoe(["grid-manager", "-c", config, ...args], { stdin });
  const empty = (await run("-", ["create"])).text;
  const key = formatPublicKey(MANAGER.publicKey);
  assert.match((await run("-", ["add", "../s", key], empty)).stderr, /no slash/);
  const config = (await run("-", ["add", "s", key], empty)).text;
  Deno.writeTextFileSync(scratch.path("config.json"), config);
  assert.match((await run(scratch.folder, ["create"])).stderr, /it exists/);
  const signed = await Promise.all([1, 2].map((n) => run(scratch.folder, ["sign", "s", `${n}`])));
  const kept = [0, 1].map((n) => `${Deno.readTextFileSync(scratch.path(`s.cert.${n}`))}\n`);
  assert.deepEqual(kept.sort(), signed.map(({ text }) => text).sort());
  await run(scratch.folder, ["remove", "s"]);
  assert.deepEqual([...Deno.readDirSync(scratch.folder)].map(({ name }) => name), ["config.json"]);
  assert.equal(Deno.readTextFileSync(scratch.path("config.json")), empty);
});
