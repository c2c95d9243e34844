import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import ssh2 from "ssh2";
import { applyChanges } from "../../config/apply/apply.ts";
import { describePlan } from "../../config/apply/describe.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { adoptNode } from "../../config/grid/adopt.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { loadNodeConfig } from "../../config/load.ts";
import {
  HOST_KEY_FILE,
  HOST_PUBLIC_KEY_FILE,
  hostKeyFilesOf,
} from "../../config/identity/ssh_host_key.ts";
import { utf8 } from "../../base/bytes.ts";
import { formatCap } from "../../core/caps.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { serveSftp } from "../../node/fronts/sftp/server.ts";
import { seededBytes } from "../support/bytes.ts";
import { LOOPBACK, Ports, run, runOk } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { python } from "../support/python.ts";

const pairOf = (name) => hostKeyFilesOf(seededBytes(name, 32));
const KEY = pairOf("ann").get(HOST_PUBLIC_KEY_FILE).trim();
const account = (secret) => `{ key: ${KEY} a comment, root: { secret: ${secret} } }`;
const gridOf = (gateway, shared = "") =>
  `version: 1
defaults: { all: { client: { shares.happy: 1 }, ${shared} } }
servers: { s1: { host: s1.example } }
gateways:
  g: { ${gateway} }
`;

Deno.test("a grid file declares SFTP accounts", async (t) => {
  await using grid = await LocalGrid.start(1, { needed: 1, happy: 1, total: 1 });
  using ports = new Ports();
  const [port, root] = [ports.take(), await createDirectory(grid.gateway)];
  const path = (...parts) => grid.scratch.path(...parts);
  const write = (name, text) => Deno.writeTextFileSync(path(name), text, { mode: 0o600 });
  const compile = async (accounts, name = "g") => {
    const sftpd = `sftpd: { enabled: true, port: "tcp:${port}:interface=${LOOPBACK}" }`;
    const shared = `sftp_accounts: { ann: ${account("home")}, bob: ${account("home")} }`;
    write("grid.yaml", gridOf(`${sftpd}, sftp_accounts: { ${accounts} }`, shared));
    await new Keyring((await loadGrid(path("grid.yaml"))).grid).makeMissing(() => {});
    return await compileGridNode((await loadGrid(path("grid.yaml"))).grid, name);
  };

  await t.step("a root has to be stored, and be a directory's cap", async () => {
    await assert.rejects(compile(""), /there is no secret "home"/);
    write("secrets/home.secret", "URI:LIT:onswg4tfoq");
    await assert.rejects(
      compile(""),
      /"home" is not the write cap or the read cap of a directory$/,
    );
    write("secrets/home.secret", `${formatCap(root)}\r\n`);
  });

  const output = await compile("bob: null");
  await applyChanges(path("g"), output);
  const { config, settings, diagnostics } = await loadNodeConfig(path("g"));
  await using _server = await serveSftp(grid.gateway, grid.tree, path("g"), config.sftp);
  write("key", pairOf("ann").get(HOST_KEY_FILE));
  write("known", `[${LOOPBACK}]:${port} ${output.get(HOST_PUBLIC_KEY_FILE).content}`);
  const sftp = (user) =>
    run([
      ...["sftp", "-F", "/dev/null", "-i", path("key"), `-oPort=${port}`, "-oIdentityAgent=none"],
      ...[`-oUserKnownHostsFile=${path("known")}`, "-b-", `${user}@${LOOPBACK}`],
    ], { stdin: `mkdir by-${user}` });

  await t.step("OpenSSH logs in, knowing the host key from the output", async () => {
    assert.deepEqual(diagnostics, []);
    assert.equal((await sftp("ann")).stderr, "");
    assert((await readDirectory(grid.gateway, root)).get("by-ann"));
    assert.match((await sftp("bob")).stderr, /Permission denied/);
  });

  await t.step("the output is the same each time, and only one file holds the cap", async () => {
    assert.deepEqual(await compile("bob: null"), output);
    const holders = [...output, ...await compile("", "s1")]
      .filter(([, { content }]) => content.includes(formatCap(root)));
    assert.deepEqual(holders.map(([name, { mode }]) => [name, mode]), [
      ["private/sftp_accounts", 0o600],
    ]);
  });

  await t.step("Python reads the accounts and the host key", async () => {
    const read = await python(
      `
      from allmydata.frontends.auth import load_account_file
      from twisted.conch.ssh.keys import Key
      roots, _ = load_account_file(open(data["accountsFile"]))
      is_pair = Key.fromFile(data["hostKeyFile"]).public() == Key.fromFile(data["hostPublicKeyFile"])
      result = [roots[b"ann"].decode(), is_pair]
    `,
      config.sftp,
    );
    assert.deepEqual(read, [formatCap(root), true]);
  });

  await t.step("import keeps the host key", async () => {
    write(`g/${HOST_KEY_FILE}`, pairOf("own").get(HOST_KEY_FILE));
    const { identity } = await adoptNode(config, settings, new Set());
    assert.equal(identity.files.get(HOST_KEY_FILE), pairOf("own").get(HOST_KEY_FILE));
  });

  await t.step("apply revokes the last account without a restart", async () => {
    const applied = await applyChanges(path("g"), await compile("ann: null, bob: null"));
    assert.match(describePlan(applied).join("\n"), /- account ann: ssh-ed25519 \S+, write cap$/m);
    assert.equal(applied.needsRestart, false);
    assert.match((await sftp("ann")).stderr, /Permission denied/);
  });

  await t.step("apply never removes an accounts file", async () => {
    await applyChanges(path("g"), await compile(""));
    output.delete("private/sftp_accounts");
    await applyChanges(path("g"), output);
    assert(existsSync(path("g/private/sftp_accounts")));
  });

  await t.step("a host key that starts with a zero byte is whole", async () => {
    const startsWithZero = (files) =>
      Uint8Array.fromBase64(files.get(HOST_PUBLIC_KEY_FILE).split(" ")[1]).at(-32) === 0;
    let files = pairOf("0");
    for (let i = 1; !startsWithZero(files); i++) files = pairOf(String(i));
    write("zero", files.get(HOST_KEY_FILE));
    const { text } = await runOk(["ssh-keygen", "-y", "-f", path("zero")]);
    assert.equal(text.trim(), files.get(HOST_PUBLIC_KEY_FILE).trim());
    const signature = ssh2.utils.parseKey(files.get(HOST_KEY_FILE)).sign(utf8("text"));
    assert.equal(ssh2.utils.parseKey(text).verify(utf8("text"), signature), true);
  });
});

Deno.test("a mistake in an account gets one message, which shows no secret", () => {
  const on = (accounts, more = "") =>
    `sftpd: { enabled: true, ${more} }, sftp_accounts: { ${accounts} }`;
  const root = "root: { secret: r }";
  const privateKey = JSON.stringify(pairOf("ann").get(HOST_KEY_FILE));
  for (
    const [gateway, message] of [
      [on(`ann: { key: ${KEY}, root: "URI:DIR2:hush:hush" }`), /"root" is a secret/],
      [on(`ann: { key: ${privateKey}, ${root} }`), /"key" is a secret/],
      [on(`ann: { key: ${KEY}, root: home }`), /has to name a secret/],
      [on(`ann: { key: ${KEY}, root: { secret: ../r } }`), /needs the name of a secret/],
      [on(`ann: { key: ${KEY} }`), /"ann" has no root/],
      [on(`ann: { keys: ${KEY}, ${root} }`), /did you mean "key"/],
      [on(`ann: { key: [${KEY}, ${KEY}], ${root} }`), /has to be one key/],
      [on(`ann: { key: "${KEY}\\n${KEY}", ${root} }`), /has to be one key/],
      [on(`ann: { key: ${KEY.slice(0, -4)}, ${root} }`), /not a whole ssh-ed25519/],
      [on(`ann: { key: ~/.ssh/id.pub, ${root} }`), /has to start with one of/],
      [on(`ann: ${KEY}`), /has to hold keys/],
      [on(`"ann lee": ${account("r")}`), /cannot be a user's name/],
      [on(`"#ann": ${account("r")}`), /cannot be a user's name/],
      [on(`ann: ${account("r")}`, "accounts.file: a"), /not both/],
      [`sftp_accounts: { ann: ${account("r")} }`, /warning.*SFTP is off/],
    ]
  ) {
    const { diagnostics } = compileGrid({ path: "grid.yaml", bytes: utf8(gridOf(gateway)) });
    const said = diagnostics.map(formatDiagnostic).join("\n");
    assert.match(said, message);
    assert.equal(diagnostics.length, 1, said);
    assert.doesNotMatch(JSON.stringify(diagnostics), /hush|b3BlbnNzaC/);
  }
});
