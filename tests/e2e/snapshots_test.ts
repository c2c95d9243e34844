import assert from "node:assert/strict";
import { unlessMissing } from "../../base/errors.ts";
import { Daemon, gridTest, LOOPBACK, runOk, waitFor } from "../support/grid.ts";
import { seededBytes } from "../support/bytes.ts";
import { tahoeOf } from "../support/executable.ts";

const DAY_SECONDS = 86_400;
const SHARES = { needed: 2, happy: 2, total: 3 };

async function jsonOf(gateway, args, code = 0) {
  const outcome = await gateway.cli([...args, "--json"], { by: "ours" });
  assert.equal(outcome.code, code, outcome.stderr);
  return JSON.parse(outcome.text);
}

/** Moves every lease on the server's immutable shares back, as the passing of time would. */
async function ageLeases(server, days) {
  for (const path of await server.shareFiles()) {
    const bytes = await Deno.readFile(path);
    const view = new DataView(bytes.buffer);
    if (view.getUint32(0) > 2) continue;
    for (let lease = 0; lease < view.getUint32(8); lease++) {
      const at = bytes.length - 72 * lease - 4;
      view.setUint32(at, view.getUint32(at) - days * DAY_SECONDS);
    }
    await Deno.writeFile(path, bytes);
  }
}

/** The bytes of each share, without its container, by its path. */
async function sharesOn(servers) {
  const paths = (await Promise.all(servers.map((server) => server.shareFiles()))).flat();
  return new Map(paths.map((path) => [path, Deno.statSync(path).size - 12 - 72]));
}

gridTest("snapshots are listed, compared, searched and forgotten", async (grid, step) => {
  const storage = {
    "expire.enabled": true,
    "expire.mode": "age",
    "expire.override_lease_duration": "4 days",
  };
  const servers = await grid.addServers(2, { settings: { storage } });
  const [gateway, python] = await Promise.all([
    grid.addGateway({ shares: SHARES }),
    grid.addGateway({ by: "python", shares: SHARES }),
  ]);
  await gateway.cliOk(["create-alias", "tahoe"]);
  await Deno.copyFile(gateway.path("private/aliases"), python.path("private/aliases"));
  const [root] = /URI:\S+/.exec(gateway.read("private/aliases"));
  const source = grid.path("source");
  const write = (name, seed, size) => Deno.writeFile(`${source}/${name}`, seededBytes(seed, size));
  await Deno.mkdir(`${source}/still`, { recursive: true });
  await write("still/shared", "shared", 50_000);
  await write("notes", "first", 100_000);
  await gateway.cliOk(["backup", source, "tahoe:home"]);
  await write("notes", "second", 2000);
  await gateway.cliOk(["backup", source, "tahoe:home"]);
  await Deno.chmod(`${source}/notes`, 0o600);
  await runOk(["/bin/sh", "-c", `printf x > "$(printf 'caf\\351\\033')"`], { cwd: source });
  await gateway.cliOk(["backup", source, "tahoe:home"]);
  const { snapshots } = await jsonOf(gateway, ["snapshots", "--sizes", "tahoe:home"]);
  const names = snapshots.map(({ name }) => name);

  await step("snapshots, diff and find", async () => {
    assert.deepEqual(
      snapshots.map(({ isLatest, totals, added }) => [isLatest, totals.bytes, added.files]),
      [[false, 150_000, 2], [false, 52_000, 1], [true, 52_001, 0]],
    );
    const diff = await gateway.cli(["diff", "tahoe:home"]);
    assert.equal(diff.code, 2);
    assert.deepEqual(diff.text.split("\n").slice(0, 3), [
      "U  ./  (mtime)",
      '+  "caf\\xe9\\u001b"',
      "U  notes  (mode)",
    ]);
    const { matches } = await jsonOf(python, ["find", "tahoe:home", "notes", "caf*"]);
    assert.equal(matches[0].pathEncoded, "caf%e9\x1b");
    assert.deepEqual(
      matches[1].versions.map(({ snapshots }) => snapshots),
      names.map((one) => [one]),
    );
    const old = await gateway.cliOk(["get", matches[1].versions[0].cap]);
    assert.deepEqual(old.stdout, seededBytes("first", 100_000));
    assert.deepEqual((await jsonOf(gateway, ["find", "tahoe:home", "absent"], 2)).matches, []);

    const disk = ["diff", `--disk=${source}`, "tahoe:home"];
    assert.deepEqual((await jsonOf(gateway, disk)).changes, []);
    const { changes } = await jsonOf(gateway, [...disk, "--exclude=caf*", names[0]], 2);
    assert.deepEqual(changes.map(({ change, path }) => [change, path]), [["metadata", "."], [
      "modified",
      "notes",
    ]]);
  });

  await step("forget needs a rule", async () => {
    for (const rules of [[], ["--keep-last=0"], ["--keep-daily=-1"], ["--keep-within=7"]]) {
      const { code, stderr } = await gateway.cli(["forget", ...rules, "tahoe:home"]);
      assert.equal(code, 1);
      assert.match(stderr, /^tahoe: (no rule says|--keep-\w+ needs)/);
    }
  });

  await step("Python's snapshots, through Python's gateway", async () => {
    const folder = `${source}/still`;
    await python.cliOk(["backup", folder, "tahoe:python"]);
    const [{ cap }] = (await jsonOf(python, ["snapshots", "tahoe:python"])).snapshots;
    await python.cliOk(["backup", folder, "tahoe:python"], { by: "ours" });
    assert.deepEqual((await jsonOf(python, ["diff", "tahoe:python"])).changes, []);
    await link(python, "python", cap, 2);
    const result = await jsonOf(python, ["forget", "--keep-last=1", "tahoe:python"]);
    assert.deepEqual([result.removed.length, result.upkeep], [3, "off"]);
    assert.deepEqual(result.servers.map(({ frees }) => frees), ["unknown", "unknown"]);
    assert.equal((await jsonOf(gateway, ["snapshots", "tahoe:python"])).snapshots.length, 1);
    await python.kill();
  });

  async function link(node, target, cap, count) {
    const children = Array.from(
      { length: count },
      (_, i) => [`${1500 + i}-01-01_00:00:00Z`, ["dirnode", { ro_uri: cap }]],
    );
    const body = JSON.stringify(Object.fromEntries(children));
    const route = `uri/${root}/${target}/Archives?t=set_children`;
    const answer = await node.fetch(route, { method: "POST", body });
    assert.ok(answer.ok, await answer.text());
  }

  await step("a forget that is killed loses nothing, and the next one finishes", async () => {
    await link(gateway, "home", snapshots[0].cap, 20);
    const args = ["forget", "--keep-last=3", "tahoe:home"];
    const [answered, killed] = [[], Promise.withResolvers()];
    let removals = 0;
    await using proxy = Deno.serve(
      { hostname: LOOPBACK, port: 0, onListen() {} },
      async (request) => {
        const { method, headers, url } = request;
        if (method === "DELETE" && ++removals > 5) return await killed.promise;
        const body = method === "POST" ? await request.bytes() : undefined;
        const answer = await gateway.fetch(url.replace(/^.*?\d\//, ""), { method, headers, body });
        if (method === "DELETE") answered.push(answer.status);
        return answer;
      },
    );
    const url = `--node-url=http://${LOOPBACK}:${proxy.addr.port}`;
    const argv = [...await tahoeOf("ours"), "-d", gateway.directory, ...args, url];
    try {
      await using run = new Daemon(argv, grid.path("forget.log"));
      await run.waitFor("five links to go", () => answered.length === 5);
      await run.stop("SIGKILL");
    } finally {
      killed.resolve(new Response());
    }
    const { removed, kept } = await jsonOf(gateway, args);
    assert.deepEqual([removed.length, kept.map(({ name }) => name)], [15, names]);
  });

  await step("forgotten shares expire, and those of the kept snapshot stay", async () => {
    const args = ["forget", "--keep-last=1", "tahoe:home"];
    const { text } = await gateway.cliOk([...args, "--dry-run"]);
    assert.match(
      text,
      /would forget 2 snapshots[^]*On every server, their leases end by[^]*no upkeep/,
    );
    const indexes = await Promise.all(names.map(async (name) => {
      const { text } = await gateway.cliOk([
        "manifest",
        "--storage-index",
        `tahoe:home/Archives/${name}`,
      ]);
      return text.trim().split("\n");
    }));
    const before = await sharesOn(servers);
    const { released, servers: outlooks } = await jsonOf(gateway, args);
    assert.deepEqual([...(await sharesOn(servers)).keys()].sort(), [...before.keys()].sort());
    for (const { frees, time } of outlooks) {
      assert.equal(frees, "by");
      assert.ok(Math.abs(time - Date.now() / 1000 - 4 * DAY_SECONDS) < 600);
    }

    for (const server of servers) await ageLeases(server, 5);
    // So far the announcement of expiry has come over HTTP.
    await gateway.configure({ upkeep: { enabled: true }, client: { force_foolscap: true } });
    await gateway.restart();
    await waitFor(
      "a round of upkeep",
      async () => (await (await gateway.fetch("upkeep?t=json")).json())["last-round"],
    );
    assert.equal((await jsonOf(gateway, args)).upkeep, "renews");
    const health = await (await gateway.fetch("health/grid")).json();
    assert.equal(health.leases.assumedDays, 4);
    assert.ok(health.leases.earliestExpiry < Date.now() / 1000 + 4 * DAY_SECONDS);
    assert.doesNotMatch(JSON.stringify(health.concerns), /leases/);
    await Promise.all(servers.map(async (server) => {
      await server.stop();
      // Without a record of its last count, it begins one now, and not in an hour.
      await Deno.remove(server.path("storage/census.json")).catch(unlessMissing);
      await server.start();
    }));
    const isIn = (list) => (path) => list.includes(path.split("/").at(-2));
    const isForgotten = (path) => isIn(indexes.flat())(path) && !isIn(indexes[2])(path);
    await waitFor(
      "the forgotten shares to go",
      async () =>
        !(await Promise.all(servers.map((server) => server.shareFiles()))).flat().some(isForgotten),
    );
    const gone = [...before].filter(([path]) => isForgotten(path));
    assert.equal(gone.reduce((sum, [, bytes]) => sum + bytes, 0), released.shareBytes);
    const kept = [...before.keys()].filter(isIn(indexes[2]));
    assert.deepEqual([kept.length, kept.filter((path) => Deno.statSync(path).isFile)], [12, kept]);

    await gateway.waitForServers(2);
    await gateway.cliOk(["restore", "tahoe:home", grid.path("copy")]);
    await runOk(["diff", "-r", source, grid.path("copy")]);
  });
});
