import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { executable, tahoe } from "../support/executable.ts";
import { gridTest, LOOPBACK, run, runOk, waitFor } from "../support/grid.ts";

gridTest("git-annex keeps files in a tahoe special remote", async (grid, step) => {
  const introducer = await grid.addIntroducer();
  await grid.addServer({ introducers: [introducer] });
  const [home, repository] = [grid.path("home"), grid.path("repository")];
  for (const folder of [home, repository]) Deno.mkdirSync(folder);
  const env = {
    HOME: home,
    XDG_CACHE_HOME: Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`,
    PATH: `${dirname(await executable())}:${Deno.env.get("PATH")}`,
    TAHOE_FURL: introducer.read("private/introducer.furl"),
  };
  const options = { cwd: repository, env, timeout: 120_000 };
  const git = (...args: string[]) => runOk(["git", ...args], options);
  const content = randomBytes(300_000);
  const file = `${repository}/file`;

  await git("init");
  await git("config", "user.name", "test");
  await git("config", "user.email", "test@example.org");
  await git("annex", "init");
  Deno.writeFileSync(file, content);
  await git("annex", "add", "file");
  // git-annex would make a node that takes port 3456 and wants seven servers, and start it at once.
  const flags = `--webport=tcp:${grid.ports.take()}:interface=${LOOPBACK} --shares-happy=1`;
  const shim = `#!/bin/sh
    [ "$3" != create-client ] || set -- "$@" ${flags}
    exec "$REAL_TAHOE" "$@"`;
  Deno.writeTextFileSync(`${home}/tahoe`, shim, { mode: 0o755 });
  const setupEnv = { ...env, PATH: `${home}:${env.PATH}`, REAL_TAHOE: await executable() };
  const stopByPid = 'kill -9 $(cut -d" " -f1 "$1"/.tahoe-git-annex/*/running.process)';
  const dismiss = ifAbandoned(stopByPid, home);
  try {
    await runOk(["git", "annex", "initremote", "grid", "type=tahoe", "encryption=none"], {
      ...options,
      env: setupEnv,
    });
    const node = (await git("config", "remote.grid.annex-tahoe")).text.trim();
    assert.equal((await tahoe(["stop", node])).code, 0);

    await step("copy, which starts the node", async () => {
      await git("annex", "copy", "file", "--to", "grid");
      assert(existsSync(`${node}/running.process`));
    });
    await step("drop, which checks the grid's copy", async () => {
      await git("annex", "drop", "file");
      assert(!existsSync(file));
    });
    await step("get", async () => {
      await git("annex", "get", "file");
      assert(content.equals(Deno.readFileSync(file)));
    });
    await step("drop is refused once the grid's copy is lost", async () => {
      for (const share of await grid.servers[0].shareFiles()) Deno.removeSync(share);
      assert.notEqual((await run(["git", "annex", "drop", "file"], options)).code, 0);
      assert(existsSync(file));
    });
    await step("newer releases: `run` with stdio closed, twice, then `check --raw`", async () => {
      assert.equal((await tahoe(["stop", node])).code, 0);
      const script = 'exec tahoe -d "$0" run --allow-stdin-close <&- >&- 2>&-';
      const first = run(["/bin/sh", "-c", script, node], options);
      const { text } = await waitFor("the node to answer", async () => {
        const outcome = await tahoe(["-d", node, "check", "--raw", "URI:LIT:"]);
        return outcome.code === 0 && outcome;
      });
      assert.equal(JSON.parse(text).results.healthy, true);
      assert.equal((await run(["/bin/sh", "-c", script, node], options)).code, 1);
      assert.equal((await tahoe(["stop", node])).code, 0);
      assert.equal((await first).code, 0);
    });
  } finally {
    await run(["/bin/sh", "-c", stopByPid, "sh", home]);
    await dismiss();
    // git-annex makes its folders read-only.
    await runOk(["chmod", "-R", "u+w", repository]);
  }
});
