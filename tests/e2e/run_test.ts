import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { assertFails } from "../cli/support.ts";
import { tahoe, tahoeOf } from "../support/executable.ts";
import { Daemon, gridTest, waitFor } from "../support/grid.ts";
import { pythonTahoe } from "../support/python.ts";

gridTest("tahoe run", async (grid, step) => {
  const node = await grid.addGateway({ start: false });
  const record = node.path("running.process");
  const ours = await tahoeOf("ours");
  const runAgain = ["run", "--allow-stdin-close", node.directory];
  const answers = async () => assert.equal(await node.connectedServers(), 0);

  await step(
    "takes twistd's flags, outlives /dev/null and nohup's hangup, stops on SIGINT",
    async () => {
      const argv = [...ours, "run", node.directory, "--pidfile=", "--nodaemon", "-n", "-l-"];
      await using daemon = new Daemon(["nohup", ...argv], grid.path("log"));
      await daemon.waitFor("the start", () => daemon.log().includes("client running"));
      assert(existsSync(node.path("private/api_auth_token")));
      assert.match(node.read("running.process"), new RegExp(`^${daemon.pid} \\d+(\\.\\d+)?$`));
      daemon.signal("SIGHUP");
      await answers();
      assert.equal((await daemon.stop("SIGINT")).code, 0);
      assert.match(daemon.log(), /stopping: got SIGINT/);
      assert(!existsSync(record));
    },
  );

  await step("a second run fails harmlessly, ours or Python's", async () => {
    await node.start();
    const before = [node.read("running.process"), node.read("private/api_auth_token")];
    assertFails(await tahoe(runAgain), /already running, as process \d+/);
    assertFails(await pythonTahoe(runAgain), /already running as PID/);
    assert.deepEqual([node.read("running.process"), node.read("private/api_auth_token")], before);
    await answers();
  });

  await step("a crash leaves nothing in the way, and SIGTERM stops it", async () => {
    await node.kill();
    assert(existsSync(record));
    await node.start();
    assert.equal((await node.stop()).code, 0);
    assert(!existsSync(record));
  });

  await step("yields to a Python node, even after the clock was set", async () => {
    await node.start({ runBy: "python" });
    assertFails(await tahoe(runAgain), new RegExp(`as process ${node.daemon.pid}`));
    Deno.writeTextFileSync(record, `${node.daemon.pid} 1000.0\n`);
    assertFails(await tahoe(runAgain), /already running/);
    await node.stop();
  });

  await step("outlives the reader of its log, and stops when a pipe on stdin ends", async () => {
    Deno.removeSync(node.path("node.url"));
    await using child = new Deno.Command(ours[0], {
      args: [...ours.slice(1), "run", "-C", node.directory, "--pidfile=node.pid"],
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    await child.stdout.cancel();
    await waitFor("the start", () => existsSync(node.path("node.pid")));
    await answers();
    await child.stdin.close();
    assert.equal((await child.status).code, 0);
    assert(!existsSync(record) && !existsSync(node.path("node.pid")));
  });

  await step("reports every mistake, and does not start", async () => {
    await node.configure({ node: { nickame: "x" }, client: { "shares.total": "many" } });
    const outcome = await tahoe(runAgain);
    assertFails(outcome, /tahoe\.cfg:\d+.*nickame/);
    assert.match(outcome.stderr, /shares\.total/);
    assert.equal(outcome.text, "");
    assertFails(await tahoe(["run", grid.path("missing")]), /missing/);
  });
});
