import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { long, readTree, writeTree } from "../cli/cp_support.ts";
import { gridTest, waitFor } from "../support/grid.ts";

const KEPT = {
  "a": long("a"),
  "empty": "",
  "caf\xe9/b": long("b"),
  "caf\xe9/\u{1f600}": "small",
  "caf\xe9/\uff5e": "sorts before the emoji only in UTF-8",
  "hollow/": "",
};

gridTest("backup", async (grid, step) => {
  const from = writeTree(grid.path("from"), { ...KEPT, "a~": "", ".git/config": "", "x.tmp": "" });
  const settledAt = Date.now() + 3_100;
  Deno.symlinkSync("a", `${from}/link`);
  Deno.writeTextFileSync(grid.path("list"), "*.tmp\n");
  const servers = await grid.addServers(3);
  const options = { shares: { needed: 2, happy: 2, total: 3 }, start: false };
  const [ours, theirs] = await Promise.all([
    grid.addGateway(options),
    grid.addGateway({ ...options, by: "python" }),
  ]);
  await Promise.all([ours, theirs].map(async (gateway) => {
    Deno.writeTextFileSync(gateway.path("private/convergence"), "a".repeat(52) + "\n");
    await gateway.start();
    await gateway.waitForServers(3);
  }));
  const mkdir = async () => await (await ours.fetch("uri?t=mkdir", { method: "POST" })).text();
  let root = await mkdir();

  const excludes = ["--exclude=*~", "--exclude-vcs", "--exclude-from-utf-8", grid.path("list")];
  const backup = async (gateway, by, ...flags) => {
    const argv = ["backup", "-v", ...excludes, ...flags, from, `${root}/${gateway.name}`];
    const { code, text, stderr } = await gateway.cli(argv, { by });
    const expected = by === "python"
      ? [2, `WARNING: cannot backup symlink '${from}/link'\n`]
      : [0, ""];
    assert.deepEqual([code, stderr.replace(/^NOTE: [24] unchanged .* sent again\n/, "")], expected);
    assert.match(text, /^Backing up 9\/9\.\.\. 0h 0m \d+s elapsed\.\.\.$/m);
    assert.match(text, /\n backup done, elapsed time: 0:\d\d:\d\d\n$/);
    return text.split("\n").slice(-4, -2).join("");
  };
  // All but two files and two directories are literal.
  const summary = (files, directories, checked = [0, 0], skipped = 0) =>
    ` ${files} files uploaded (${5 - files} reused), ${skipped} files skipped,` +
    ` ${directories} directories created (${3 - directories} reused), 0 directories skipped` +
    ` ${checked[0]} files checked, ${checked[1]} directories checked`;
  const pythons = (files, directories) => summary(files, directories, [0, 0], 1);
  const UNCHANGED = summary(0, 0, [2, 2]);
  const childrenOf = async (route) =>
    (await (await ours.fetch(`uri/${route}?t=json`)).json())[1].children;
  const describe = async (route) =>
    await Promise.all(
      Object.entries(await childrenOf(route)).filter(([name]) => name !== "link").sort().map(
        async ([name, [type, { ro_uri, metadata }]]) => {
          const { ctime, mtime, unix: _, ...rest } = metadata;
          const content = type === "dirnode" ? await describe(ro_uri) : ro_uri;
          return [name, content, Math.floor(ctime), Math.floor(mtime), rest];
        },
      ),
    );
  let restores = 0;
  const restore = async () => {
    const to = grid.path(`restored${restores++}`);
    await ours.cliOk(["cp", "-r", `${root}/${ours.name}/Latest`, to]);
    const { link, ...rest } = readTree(`${to}/Latest`);
    assert.equal(link, "");
    return rest;
  };

  await step("records all that Python records", async () => {
    await waitFor("the timestamps to settle", () => Date.now() > settledAt);
    assert.equal(await backup(theirs, "python"), pythons(5, 3));
    assert.equal(await backup(ours, "ours"), summary(5, 3));
    const latest = (gateway) => describe(`${root}/${gateway.name}/Latest`);
    assert.deepEqual(await latest(ours), await latest(theirs));
    assert.deepEqual(await restore(), KEPT);
  });

  await step("adopts Python's cache after checking it, and Python uses ours", async () => {
    // Python's directories lack what a restore needs, and ours have a link that Python leaves out.
    assert.equal(await backup(theirs, "ours"), summary(0, 3, [2, 0]));
    assert.equal(await backup(theirs, "ours"), UNCHANGED);
    assert.equal(await backup(theirs, "python"), pythons(0, 0));
    assert.equal(await backup(ours, "python"), pythons(0, 1));
  });

  await step("backups at the same moment all get a name", async () => {
    const count = async () => Object.keys(await childrenOf(`${root}/${ours.name}/Archives`)).length;
    const before = await count();
    await Promise.all([backup(ours, "ours"), backup(ours, "ours", "--ignore-timestamps")])
      .then((summaries) => assert.deepEqual(summaries, [UNCHANGED, summary(5, 0, [0, 2])]));
    assert.equal(await count(), before + 2);
  });

  await step("sees a change that keeps the size and mtime", async () => {
    for (const word of ["x", "y"]) {
      Deno.writeTextFileSync(`${from}/a`, long(word));
      Deno.utimeSync(`${from}/a`, 1e9, 1e9);
      assert.equal(await backup(ours, "ours"), summary(1, 1, [1, 1]));
    }
    assert.equal((await restore()).a, long("y"));
  });

  const sql = (text) => {
    using database = new DatabaseSync(ours.path("private/backupdb.sqlite"));
    database.exec(text);
  };

  await step("--trust-cache looks only for what is old, and that once", async () => {
    sql("UPDATE extra_leases SET renewed = renewed - 8 * 86400");
    assert.equal(await backup(ours, "ours", "--trust-cache"), UNCHANGED);
    assert.equal(await backup(ours, "ours", "--trust-cache"), summary(0, 0));
  });

  await step("sends everything again to servers that were emptied", async () => {
    for (const server of servers) {
      for (const share of await server.shareFiles()) Deno.removeSync(share);
    }
    root = await mkdir();
    assert.equal(await backup(theirs, "ours"), summary(2, 2, [1, 1]));
    for (const server of servers) {
      for (const share of await server.shareFiles()) Deno.removeSync(share);
    }
    root = await mkdir();
    assert.equal(await backup(ours, "ours"), summary(2, 2, [2, 2]));
  });

  await step("sends nothing because a server is down", async () => {
    await servers[0].kill();
    await ours.restart();
    await ours.waitForServers(2);
    assert.equal(await backup(ours, "ours"), UNCHANGED);
    sql("DELETE FROM extra_leases");
    assert.equal(await backup(ours, "ours"), UNCHANGED);
  });

  await step("sends everything to another grid", async () => {
    const others = await grid.addServers(2);
    Deno.writeTextFileSync(ours.path("private/servers.yaml"), grid.serversYaml(others));
    await ours.restart();
    await ours.waitForServers(2);
    root = await mkdir();
    assert.equal(await backup(ours, "ours", "--trust-cache"), summary(2, 2, [2, 2]));
    assert.deepEqual(await restore(), { ...KEPT, a: long("y") });
  });
});
