import assert from "node:assert/strict";
import { startTimeOf } from "../../base/system/processes.ts";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { tahoe } from "../support/executable.ts";
import { Daemon, gridTest } from "../support/grid.ts";
import { assertFails } from "./support.ts";

gridTest("start, stop and restart", async (grid, step) => {
  const node = await grid.addGateway({ start: false });
  const ours = (command: string) => node.cli([command], { by: "ours" });
  const pid = () => Number(node.read("running.process").split(" ")[0]);
  const dismiss = ifAbandoned('kill -9 $(cut -d" " -f1 "$1")', node.path("running.process"));
  const settings = node.read("tahoe.cfg");
  try {
    await step("start returns once the node answers, and does not start a second", async () => {
      assert.equal((await ours("start")).code, 0);
      assert.equal(await node.connectedServers(), 0);
      assert.match(node.read("logs/twistd.log"), /client running/);
      assertFails(await ours("start"), /already running, as process \d+/);
    });

    await step("stop in a copy of the directory leaves the original running", async () => {
      Deno.mkdirSync(grid.path("copy"));
      for (const file of ["tahoe.cfg", "running.process", "running.lock"]) {
        Deno.copyFileSync(node.path(file), grid.path("copy", file));
      }
      assert.equal((await tahoe(["stop", grid.path("copy")])).code, 2);
      assert.equal(await node.connectedServers(), 0);
    });

    await step("restart replaces the process, unless the configuration is wrong", async () => {
      const first = pid();
      assert.equal((await ours("restart")).code, 0);
      assert.equal(await startTimeOf(first), undefined);
      await node.configure({ client: { "shares.needed": "many" } });
      assertFails(await ours("restart"), /shares\.needed[^]*neither stopped nor started/);
      assert.equal(await node.connectedServers(), 0);
    });

    await step("stop waits for the end, and start shows why it failed", async () => {
      const running = pid();
      assert.equal((await ours("stop")).code, 0);
      assert.equal(await startTimeOf(running), undefined);
      assertFails(await ours("start"), /shares\.needed[^]*did not start/);
      Deno.writeTextFileSync(node.path("tahoe.cfg"), settings);
    });

    await step("stop leaves alone a process that a stale record names", async () => {
      await using other = new Daemon(["sleep", "100"], grid.path("sleep.log"));
      const record = `${other.pid} ${await startTimeOf(other.pid)}\n`;
      Deno.writeTextFileSync(node.path("running.process"), record);
      assert.equal((await ours("stop")).code, 2);
      assert(other.running);
      Deno.removeSync(node.path("running.process"));
    });

    await step("stop stops a node that Python runs", async () => {
      await node.start({ runBy: "python" });
      assert.equal((await ours("stop")).code, 0);
      assert.equal(await startTimeOf(node.daemon.pid), undefined);
    });
  } finally {
    await ours("stop");
    await dismiss();
  }
});
