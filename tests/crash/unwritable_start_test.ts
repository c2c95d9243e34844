// Nodes whose own directories are on a full or read-only file system.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { startTimeOf } from "../../base/system/processes.ts";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, Grid, LOOPBACK, waitFor } from "../support/grid.ts";
import { mountTmpfs } from "./tmpfs.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const CONTENT = seededBytes("kept", 20_000);

Deno.test("nodes start and serve on a disk that takes no writes", async (t) => {
  await using grid = new Grid();
  await using disk = await mountTmpfs(grid);
  const introducer = await grid.addIntroducer({ name: "disk/introducer" });
  const introducers = [introducer];
  const settings = {
    node: { nickname: "server", "web.port": `tcp:${grid.ports.take()}:interface=${LOOPBACK}` },
    storage: { reserved_space: 0 },
  };
  const server = await grid.addServer({ name: "disk/server", introducers, settings });
  const gateway = await grid.addGateway({ name: "disk/gateway", introducers, shares: SHARES });
  const cap = (await gateway.cliOk(["put", "-"], { stdin: CONTENT })).text.trim();
  const nodes = [introducer, server, gateway];
  await Promise.all(nodes.map((node) => node.stop()));
  const tahoe = await tahoeOf("ours");

  /** Its output goes to another disk, as under a supervisor. */
  async function run(node, stack): Promise<Daemon> {
    const destination = `--eliot-destination=file:${node.path("logs/events.json")}`;
    const argv = [...tahoe, destination, "run", "--pidfile=pid", node.directory];
    const daemon = stack.use(new Daemon(argv, grid.path(`${node.name}.out`)));
    await daemon.waitFor("it to run", () => / running/.test(daemon.log()));
    return daemon;
  }
  const reads = () =>
    waitFor("the file", async () => {
      const { code, stdout } = await gateway.cli(["get", cap]);
      return code === 0 && (assertSameBytes(stdout, CONTENT), true);
    });
  const spells = {
    full: { begin: disk.fill, end: disk.free },
    "read-only": { begin: () => disk.remount("ro"), end: () => disk.remount("rw") },
  };

  for (const [name, { begin, end }] of Object.entries(spells)) {
    await t.step(`${name}: run, the commands, and the return of the disk`, async () => {
      await using stack = new AsyncDisposableStack();
      // As in a directory that only Python has run, and one whose address has changed.
      for (const file of ["running.lock", "running.process.lock", "node.pubkey"]) {
        await Deno.remove(server.path(file)).catch(() => {});
      }
      const furl = server.read("private/storage.furl");
      Deno.writeTextFileSync(server.path("private/storage.furl"), furl.replace(/:\d+\//, ":1/"));
      await begin();
      const daemons = await Promise.all(nodes.map((node) => run(node, stack)));
      await reads();
      const isRefused = async () => {
        const second = await server.cli(["run"]);
        assert.match(second.stderr, new RegExp(`already running, as process ${daemons[1].pid}`));
      };
      await isRefused();
      const put = () => gateway.cli(["put", "-"], { stdin: seededBytes(name, 20_000) });
      assert.notEqual((await put()).code, 0);
      for (const daemon of daemons) {
        const [warning, ...others] = daemon.log().match(/(warning|error) .*(disk|write|system).*/g);
        assert.match(warning, new RegExp(`the disk of \\S+ is ${name};`));
        assert.deepEqual(others, []);
      }

      await end();
      await isRefused();
      await waitFor("a new share", async () => (await put()).code === 0);
      const owed = ["running.process", "node.url", "pid"].map((file) => server.path(file));
      await waitFor("the files that were owed", () => owed.every(existsSync));
      assert.match(server.read("running.process"), new RegExp(`^${daemons[1].pid} `));
      for (const { code } of await Promise.all(daemons.map((one) => one.stop()))) {
        assert.equal(code, 0);
      }
    });

    await t.step(`${name}: start and stop`, async () => {
      await using stack = new AsyncDisposableStack();
      await begin();
      stack.defer(end);
      const { text, stderr } = await server.cliOk(["start"]);
      const pid = /as process (\d+)/.exec(text)[1];
      stack.defer(ifAbandoned('kill -9 "$1"', pid));
      stack.defer(async () => await startTimeOf(pid) && Deno.kill(Number(pid), "SIGKILL"));
      assert.match(stderr, /is full or read-only/);
      await server.cliOk(["status"]);
      assert.match((await server.cli(["start"])).stderr, /already running/);
      await server.cliOk(["stop"]);
      assert.equal(await startTimeOf(pid), undefined);
      assert.match((await server.cli(["status"])).stderr, /is not running/);
    });
  }

  await t.step("a secret that cannot be saved is not used", async () => {
    await Deno.remove(gateway.path("private/convergence"));
    await disk.fill();
    assert.match((await gateway.cli(["run"])).stderr, /cannot write \S+convergence: No space/);
  });
});
