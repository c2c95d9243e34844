import assert from "node:assert/strict";
import { parse } from "yaml";
import { loadNodeConfig } from "../../config/load.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { gridTest } from "../support/grid.ts";

async function configIn(directory) {
  const { config } = await loadNodeConfig(directory);
  const introducers = config.introducers.map(({ furl }) => furl);
  // Every node with a front end is told of all zones.
  const zones = config.storage ? [] : [...config.zones ?? []].sort();
  return JSON.parse(
    JSON.stringify({ ...config, introducers, zones }).replaceAll(directory, "NODEDIR"),
  );
}

Deno.test("import keeps meaning and identity, and sets secrets apart", async () => {
  await using scratch = new Scratch();
  const read = (path) => Deno.readTextFileSync(scratch.path(path));
  const write = (path, text) => Deno.writeTextFileSync(scratch.path(path), text, { append: true });
  const inScratch = (line) => tahoe(line.split(" "), { cwd: scratch.folder });
  const ok = async (line) => {
    const { code, text, stderr } = await inScratch(line);
    assert.equal(code, 0, stderr);
    return text;
  };
  const at = (host) => `--port=tcp:8098 --location=tcp:${host}.example:8098 --webport=none`;
  const furl = (await ok(`create-introducer ${at("far")} far`)).trim();
  const [entry] = await Promise.all([
    ok(`create-node ${at("s1")} --shares-happy=1 s1`),
    ok(`create-node --port=tcp:1,tcp:2 --location=AUTO,tcp:s2.example:1 --shares-happy=1 s2`),
    ok(`create-client --introducer=${furl} --shares-happy=1 --nickname=null g`),
  ]);
  const byHand = `  mine:\n    ann:\n      anonymous-storage-FURL: ${
    read("s2/private/storage.furl")
  }`;
  write(
    "g/private/servers.yaml",
    `storage:\n${entry}${byHand}zones:\n  east: [${/v0-\w+/.exec(entry)}]\n  west: [mine]\n`,
  );
  write("g/private/aliases", "tahoe: URI:DIR2:aaaa:bbbb\n");
  write("g/tahoe.cfg", `[client]\nstats_gatherer.furl = ${furl}x\n[node]\ntempdir = 100%%\n`);

  assert.match((await inScratch("config import s1 ./s1")).stderr, /have the same identity/);
  await ok("config import s1 s2 g");
  assert.doesNotMatch(read("grid.yaml") + read("grid.lock"), /pb:\/\/|URI:|priv-/);
  assert.doesNotMatch(read("secrets/g.identity"), /URI:/);
  const { defaults, introducers, gateways } = parse(read("grid.yaml"));
  assert.equal(defaults.all.client["shares.happy"], 1);
  assert.equal(defaults.servers.storage.reserved_space, "1G");
  assert.deepEqual(introducers, { introducer: { secret: "introducer" } });
  assert.deepEqual(gateways.g.static_servers, ["s1", "server"]);

  await ok("config compile grid.yaml --out out");
  for (const name of ["s1", "s2", "g"]) {
    assert.deepEqual(await configIn(scratch.path("out", name)), await configIn(scratch.path(name)));
    for (const file of ["node.pem", "node.privkey", "secret", "convergence"]) {
      assert.equal(read(`out/${name}/private/${file}`), read(`${name}/private/${file}`));
    }
  }
  assert.match((await inScratch("config import s1")).stderr, /grid.yaml exists already/);
  assert.match((await inScratch("config init")).stderr, /grid.yaml exists already/);
});

gridTest("import takes directories that Python made and ran", async (grid) => {
  await using scratch = new Scratch();
  const introducer = await grid.addIntroducer({ by: "python", name: "default" });
  const server = await grid.addServer({ by: "python", introducers: [introducer] });
  const nodes = [introducer, server];
  const config = async (...args) => {
    const { code, stderr } = await tahoe(["config", ...args], { cwd: scratch.folder });
    assert.equal(code, 0, stderr);
  };
  await config("import", ...nodes.map(({ directory }) => directory));
  assert.doesNotMatch(Deno.readTextFileSync(scratch.path("grid.yaml")), /\{ secret: /);
  await config("compile", "grid.yaml", "--out", "out");
  const kept = {
    [introducer.name]: ["private/introducer.furl", "my_nodeid"],
    [server.name]: ["private/storage.furl", "permutation-seed", "node.pubkey", "private/secret"],
  };
  for (const node of nodes) {
    const compiled = scratch.path("out", node.name);
    assert.deepEqual(await configIn(compiled), await configIn(node.directory));
    for (const file of ["private/node.pem", ...kept[node.name]]) {
      assert.equal(Deno.readTextFileSync(`${compiled}/${file}`).trim(), node.read(file));
    }
  }
});
