import assert from "node:assert/strict";
import { join, relative } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode, nodeNameOf } from "../../config/grid/output.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { filesUnder } from "../../tools/checkout.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { run, runOk } from "../support/grid.ts";

const GRID = `version: 1
defaults:
  all: { client: { shares.happy: 2 }, static_servers: all, unit: { executable: /bin/true } }
introducers: { intro: { host: intro.example } }
servers:
  s1: { host: s1.example, port: 443, storage: { storage_dir: '/srv/100% "my" $shares' } }
  s2: { host: s2.example, unit: { directory: /home/tahoe/s2 } }
gateways:
  g: { node: { nickname: "50% Zoë" } }
`;

async function contentsOf(folder) {
  const paths = (await filesUnder(folder)).sort();
  return new Map(paths.map((path) => [relative(folder, path), Deno.readTextFileSync(path)]));
}

Deno.test("compiling a grid", async (t) => {
  await using scratch = new Scratch();
  const { folder } = scratch;
  const read = (path) => Deno.readTextFileSync(join(folder, path));
  const write = (path, text) => Deno.writeTextFileSync(join(folder, path), text);
  const move = (from, to) => Deno.renameSync(join(folder, from), join(folder, to));
  const grid = async () => (await loadGrid(scratch.path("grid.yaml"))).grid;
  const config = (command, ...args) =>
    tahoe(["config", command, "grid.yaml", ...args], { cwd: folder });
  write("grid.yaml", GRID);

  await t.step("two runs at once make each identity once, and give the same bytes", async () => {
    await assert.rejects(compileGridNode(await grid(), "g"), /"g" has no identity yet/);
    const runs = await Promise.all(["a", "b"].map((out) => config("compile", "--out", out)));
    assert.deepEqual(runs.map(({ code }) => code), [0, 0], runs[0].stderr);
    assert.equal(runs.map(({ stderr }) => stderr).join("").match(/Made an identity/g).length, 4);
    assert.deepEqual(await contentsOf(scratch.path("a")), await contentsOf(scratch.path("b")));
    assert.equal(await nodeNameOf(await grid(), scratch.path("a/s2")), "s2");
  });

  await t.step("each directory loads cleanly, with its peers", async () => {
    const { config, diagnostics } = await loadNodeConfig(scratch.path("a/g"));
    assert.deepEqual(diagnostics, []);
    assert.equal(config.nickname, "50% Zoë");
    assert.deepEqual(config.staticServers.map(({ nickname }) => nickname), ["s1", "s2"]);
    assert.deepEqual(config.introducers[0].furl.hints, ["tcp:intro.example:8097"]);
    assert.equal(Deno.statSync(scratch.path("a/g/private")).mode & 0o777, 0o700);
  });

  await t.step("secrets are only where they are needed", async () => {
    const output = await contentsOf(scratch.path("a"));
    for (const name of ["intro", "s1", "s2", "g"]) {
      const { files } = JSON.parse(read(`secrets/${name}.identity`));
      for (const [file, text] of Object.entries(files)) {
        if (!file.startsWith("private/")) continue;
        const isFurl = file.endsWith(".furl");
        const secret = isFurl ? text.split("/").at(-1) : text.split("\n").at(-4) ?? text;
        assert.ok(!read("grid.lock").includes(secret));
        const holders = [...output].filter(([, text]) => text.includes(secret)).map(([at]) => at);
        const told = name === "intro"
          ? ["g", "s1", "s2"].map((node) => `${node}/private/introducers.yaml`)
          : ["g/private/servers.yaml"];
        const expected = isFurl && name === "g" ? [] : [`${name}/${file}`, ...isFurl ? told : []];
        assert.deepEqual(holders.sort(), expected.sort());
      }
    }
  });

  await t.step("systemd accepts the units, and reads their paths as they were meant", async () => {
    const units = ["intro", "s1", "s2", "g"].map((name) => `a/${name}/tahoe-${name}.service`);
    const { code, text, stderr } = await run(["systemd-analyze", "verify", ...units], {
      cwd: folder,
    });
    assert.deepEqual([code, text, stderr], [0, "", ""]);
    const env = { SYSTEMD_LOG_LEVEL: "debug" };
    const dump = await runOk(["systemd-analyze", "verify", units[1]], { cwd: folder, env });
    assert.ok(dump.text.includes('ReadWritePaths: /var/lib/tahoe/s1 /srv/100% "my" $shares'));
    assert.match(dump.text, /AmbientCapabilities: cap_net_bind_service/);
    assert.match(read(units[2]), /^ProtectHome=read-only$/m);
  });

  await t.step("an identity is never replaced", async () => {
    const lock = read("grid.lock");
    move("secrets/s1.identity", "s1.identity");
    const missing = await config("compile", "--out", "c");
    assert.match(missing.stderr, /the identity of "s1" is missing/);
    assert.equal(missing.code, 1);
    write("secrets/s1.identity", read("secrets/s2.identity"));
    await assert.rejects(compileGridNode(await grid(), "s1"), /not the one in .*grid.lock/);
    write("secrets/s1.identity", read("s1.identity").slice(0, 900));
    await assert.rejects(compileGridNode(await grid(), "s1"), /not an identity file/);
    move("s1.identity", "secrets/s1.identity");
    await assert.rejects(new Keyring(await grid()).store.add("s1.identity", "x"), /exists already/);

    // As after a crash between the identities and the lock file.
    Deno.removeSync(scratch.path("grid.lock"));
    const said = [];
    await new Keyring(await grid()).makeMissing((line) => said.push(line));
    assert.equal(said.filter((line) => line.startsWith("Found")).length, 4);
    assert.equal(read("grid.lock"), lock);

    move("b/s1", "b/kept");
    move("b/s2", "b/s1");
    const before = await contentsOf(scratch.path("b"));
    assert.match((await config("compile", "--out", "b")).stderr, /node.pem is not this node's/);
    assert.deepEqual(await contentsOf(scratch.path("b")), before);
  });

  await t.step("outside peers and FURL keys come from secrets", async () => {
    write(
      "grid.yaml",
      GRID.replace(/^ {2}s2:.*/m, "  far: { secret: far }") +
        "  s2: { client: { stats_gatherer.furl: { secret: stats }, introducer.furl: { node: intro } } }",
    );
    const { store } = new Keyring(await grid());
    await assert.rejects(compileGridNode(await grid(), "s2"), /there is no secret "far"/);
    const furl = read("a/s2/private/storage.furl").trim();
    const stdin = `  far:\n    ann:\n      anonymous-storage-FURL: ${furl}\n`;
    await tahoe(["config", "secrets", "grid.yaml", "--set", "far"], { cwd: folder, stdin });
    await store.add("stats.secret", "hush");
    await assert.rejects(compileGridNode(await grid(), "s2"), /"stats" is not a FURL/);
    await store.replace("stats.secret", furl);
    const output = await compileGridNode(await grid(), "s2");
    const { content, mode } = output.get("tahoe.cfg");
    assert.ok(content.includes(`stats_gatherer.furl = ${furl}\n`));
    assert.ok(content.includes(`introducer.furl = ${read("a/intro/private/introducer.furl")}`));
    assert.equal(mode, 0o600);
    assert.ok(output.get("private/servers.yaml").content.includes(furl));
  });

  await t.step("age reads what we encrypt, and we read what age does", async () => {
    const [key, plain] = [await generateIdentity(), read("secrets/s1.identity")];
    const recipient = await identityToRecipient(key);
    write("key", `# a comment\n${key}\n`);
    write("other", await generateIdentity());
    write("grid.yaml", `${GRID}age_recipients: [${recipient}]\n`);
    await new Keyring(await grid()).store.reencrypt();
    const names = [...(await contentsOf(scratch.path("secrets"))).keys()];
    assert.deepEqual(names.filter((name) => !name.endsWith(".age")), [".gitignore"]);
    const file = "secrets/s1.identity.age";
    assert.equal((await runOk(["age", "-d", "-i", "key", file], { cwd: folder })).text, plain);
    await runOk(["age", "-r", recipient, "-o", file], { cwd: folder, stdin: plain });

    const compileWith = async (key) =>
      compileGridNode(await grid(), "s1", { ageIdentityFile: key && scratch.path(key) });
    await assert.rejects(compileWith(undefined), /it is encrypted/);
    await assert.rejects(compileWith("other"), /cannot decrypt/);
    await assert.rejects(compileWith("grid.yaml"), /not a file of age private keys/);
    for (const [path, { content }] of await compileWith("key")) {
      assert.equal(content, read(`a/s1/${path}`));
    }
  });
});
