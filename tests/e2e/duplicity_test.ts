import assert from "node:assert/strict";
import { long, readTree, writeTree } from "../cli/cp_support.ts";
import { tahoeOf } from "../support/executable.ts";
import { gridTest, runOk } from "../support/grid.ts";

gridTest("duplicity backs up, restores and prunes through our tahoe", async (grid) => {
  await grid.addServers(1);
  const gateway = await grid.addGateway({
    name: ".tahoe",
    shares: { needed: 1, happy: 1, total: 1 },
  });
  await gateway.cliOk(["create-alias", "safe"]);
  await gateway.cliOk(["mkdir", "safe:volumes"]);
  const words = (await tahoeOf("ours")).map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  writeTree(grid.path("bin"), { tahoe: `#!/bin/sh\nexec ${words.join(" ")} "$@"\n` });
  Deno.chmodSync(grid.path("bin/tahoe"), 0o755);
  // duplicity knows only the default node directory, so the home moves. The caches stay.
  const env = {
    HOME: grid.path(),
    XDG_CACHE_HOME: Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`,
    PATH: `${grid.path("bin")}:${Deno.env.get("PATH")}`,
  };
  const url = "tahoe:///safe/volumes";
  const duplicity = (archive, ...args) =>
    runOk([
      "duplicity",
      ...args,
      "--no-encryption",
      "--num-retries=1",
      `--archive-dir=${grid.path(archive)}`,
    ], { env });
  const volumes = async () => (await gateway.cliOk(["ls", "safe:volumes"])).text.trim().split("\n");
  // Its chains are named by the second.
  const at = (hoursAgo) => `--current-time=${Math.floor(Date.now() / 1000) - hoursAgo * 3600}`;

  const from = writeTree(grid.path("from"), { a: long("a"), "sub/b": long("b") });
  await duplicity("archive", "full", at(3), from, url);
  const firstChain = await volumes();
  await duplicity("archive", "full", at(2), from, url);
  writeTree(from, { "sub/c": long("c") });
  await duplicity("archive", "incremental", at(1), from, url);
  await duplicity("archive", "remove-all-but-n-full", "1", "--force", url);
  const left = await volumes();
  assert.deepEqual([firstChain.length, left.length], [3, 6]);
  assert.deepEqual(left.filter((name) => firstChain.includes(name)), []);
  await duplicity("fresh-archive", "restore", url, grid.path("restored"));
  assert.deepEqual(readTree(grid.path("restored")), readTree(from));
});
