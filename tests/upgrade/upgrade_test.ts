// What each release wrote still opens, and is used.
// docs/internals/testing.md says how one is recorded.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { basename } from "node:path";
import { LEASE_SECONDS } from "../../core/containers/lease.ts";
import { filesUnder } from "../../tools/checkout.ts";
import {
  pack,
  type Recording,
  RECORDINGS,
  SERVERS,
  unpack,
} from "../../tools/upgrade/recording.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch, tahoeOf } from "../support/executable.ts";
import { gridTest, LOOPBACK, runOk } from "../support/grid.ts";
import { containersOn, restore } from "./support.ts";

const files = await filesUnder(RECORDINGS);
assert.ok(files.length > 0, `there is no recording in ${RECORDINGS}`);
for (const file of files) {
  const recording = JSON.parse(Deno.readTextFileSync(file));
  testGridFile(basename(file, ".json"), recording);
  testNodes(basename(file, ".json"), recording);
}

function testGridFile(release: string, { entries }: Recording): void {
  Deno.test(`the grid file of ${release}`, async (t) => {
    await using scratch = new Scratch();
    unpack(entries, scratch.folder);
    const config = async (command, ...args) => {
      const argv = ["config", command, "grid.yaml", ...args, "--age-identity", "age.key"];
      return (await runOk([...await tahoeOf("ours"), ...argv], { cwd: scratch.folder })).text;
    };

    await t.step("compiles to the same bytes", async () => {
      await config("compile", "--out", "again");
      assert.deepEqual(filesIn(scratch.path("again")), filesIn(scratch.path("compiled")));
    });

    await t.step("finds nothing to change in its nodes, and knows what it wrote", async () => {
      for (const node of ["intro", "s1", "gateway"]) await config("plan", node);
      const text = entries["grid.yaml"].text.replace("shares.happy: 3", "shares.happy: 2");
      Deno.writeTextFileSync(scratch.path("grid.yaml"), text);
      // It would add a remark to the name of a file that it did not recognise as its own.
      assert.match(await config("apply", "gateway"), /^\w+ tahoe\.cfg\n.*shares\.happy: 3 -> 2$/m);
    });
  });
}

function testNodes(release: string, recording: Recording): void {
  const { digests, quarantined, corrupt, endedAt, openRoundStarted } = recording.facts;

  gridTest(`the nodes of ${release}`, async (grid, step) => {
    const startedAt = Math.floor(Date.now() / 1000);
    const shift = restore(recording, grid);
    const intro = grid.adopt(grid.introducers, "intro");
    const servers = SERVERS.map((name) => grid.adopt(grid.servers, name));
    const gateway = grid.adopt(grid.gateways, "gateway");
    const serverOf = ({ server }) => servers[SERVERS.indexOf(server)];
    const tahoe = async (...args) => (await gateway.cliOk(args)).text;
    const digestAt = async (path) => hash("sha256", (await gateway.cliOk(["get", path])).stdout);
    const page = async (node, route) => await (await node.fetch(route)).text();
    const json = async (node, route) => JSON.parse(await page(node, `${route}?t=json`));
    const roundAfter = async (time) => {
      let round;
      await gateway.daemon.waitFor("a round of upkeep", async () => {
        round = (await json(gateway, "upkeep"))["last-round"];
        return round?.finished >= time;
      });
      return round;
    };

    const recorded = await containersOn(servers);
    await Promise.all(servers.map((server) => server.start()));
    await gateway.start();

    await step("with the introducer down, the gateway finds the servers in its cache", async () => {
      await gateway.waitForServers(servers.length);
      const lock = Deno.readTextFileSync(grid.path("grid.lock"));
      for (const { nodeid } of (await json(gateway, "")).servers) assert.ok(lock.includes(nodeid));
    });

    await step("upkeep finishes the round that was open", async () => {
      const round = await roundAfter(startedAt);
      assert.equal(Math.round(1000 * round.started), Math.round(1000 * openRoundStarted) + shift);
      assert.equal(round.lost, 0);
      assert.ok(round["corrupt-shares"] >= 1);
    });

    await step("the crawlers and expiry go on from where they were", async () => {
      const server = serverOf(quarantined);
      let history;
      await server.daemon.waitFor("a second census", async () => {
        ({ history } = (await json(server, "storage"))["lease-checker"]);
        return Object.values(history).some((cycle) => finishOf(cycle) >= startedAt);
      });
      const finishedThen = (seconds) => 1000 * seconds < endedAt + shift;
      assert.ok(finishedThen(finishOf(history[0])));
      const metric = /^tahoe_storage_scrub_finished_timestamp_seconds (.+)/m;
      assert.ok(finishedThen(metric.exec(await page(server, "metrics"))[1]));
      assert.match(await page(server, "storage"), /Deletion is 2[^<]* behind the clock/);
    });

    await step("servers show their quarantine and their advisories", async () => {
      for (const share of [quarantined, corrupt.immutable, corrupt.mutable]) {
        assert.ok((await page(serverOf(share), "storage")).includes(share.storageIndex));
      }
    });

    await step("a drain does not verify again what it had verified", async () => {
      const blocked = await gateway.cli(["drain", "attic", "moving:"]);
      assert.equal(blocked.code, 2, blocked.stderr);
      assert.match(blocked.stderr, /moving:blacklisted.*on hold/);
      assert.match(blocked.text, /^verified: 0 objects.* 3 in an earlier run/m);
      Deno.removeSync(gateway.path("access.blacklist"));
    });

    await step("a new round that verifies nothing still knows the corrupt shares", async () => {
      await gateway.configure({ upkeep: { interval: "1 second" } });
      await gateway.stop();
      const restartedAt = Date.now() / 1000;
      await gateway.start();
      const round = await roundAfter(restartedAt);
      await gateway.configure({ upkeep: { enabled: false } });
      await gateway.restart();
      await gateway.waitForServers(servers.length);

      assert.ok(round.started >= restartedAt);
      assert.deepEqual(round.unhealthy.map(({ path }) => path), ["tahoe:read-only"]);
      const plain = JSON.parse(await tahoe("check", "--raw", corrupt.mutable.cap));
      assert.equal(plain.results["count-corrupt-shares"], 1);
      // Upkeep may have mended the immutable one by now.
      const left = [];
      for (const { cap } of [corrupt.mutable, corrupt.immutable]) {
        const { results } = JSON.parse(await tahoe("check", "--verify", "--raw", cap));
        left.push(results["count-corrupt-shares"]);
      }
      assert.equal(left[0], 1);
      assert.equal(round["corrupt-shares"], left[0] + left[1]);
    });

    await step("every file reads", async () => {
      for (const [path, digest] of Object.entries(digests)) {
        assert.equal(await digestAt(path), digest, path);
      }
      assert.equal((await tahoe("ls", "tahoe:backups/Archives")).trim().split("\n").length, 3);
    });

    await step("its latest snapshot is restored", async () => {
      await tahoe("restore", "tahoe:backups", grid.path("restored"));
      await runOk(["diff", "--recursive", grid.path("tree"), grid.path("restored")]);
      const { children } = JSON.parse(await tahoe("ls", "--json", "tahoe:backups/Latest"))[1];
      for (const [name, [, { metadata }]] of Object.entries(children)) {
        const { mode, mtime } = Deno.statSync(grid.path("restored", name));
        assert.deepEqual([mode, mtime.getTime() / 1000], [metadata.st_mode, metadata.mtime]);
      }
    });

    await step("an SFTP account logs in, to the host key that it knew", async () => {
      const [, port] = /^\[sftpd\][^[]*^port = tcp:(\d+)/m.exec(gateway.read("tahoe.cfg"));
      const { text: hostKey } = recording.entries["gateway/private/ssh_host_ed25519_key.pub"];
      Deno.writeTextFileSync(grid.path("known_hosts"), `[${LOOPBACK}]:${port} ${hostKey}`);
      await runOk([
        ...["sftp", "-F", "/dev/null", "-i", grid.path("ann.key"), "-oIdentityAgent=none"],
        ...[`-oUserKnownHostsFile=${grid.path("known_hosts")}`, `-oPort=${port}`],
        ...["-b-", `ann@${LOOPBACK}`],
      ], { stdin: `get segments ${grid.path("fetched")}` });
      const fetched = Deno.readFileSync(grid.path("fetched"));
      assert.equal(hash("sha256", fetched), digests["tahoe:segments"]);
    });

    await step("each old lease is renewed, and none is added beside it", async () => {
      await tahoe("deep-check", "--add-lease", "tahoe:", "moving:", "untended:");
      const containers = await containersOn(servers);
      for (const [path, { leases }] of Object.entries(recorded)) {
        assert.equal(containers[path].leases.length, leases.length, path);
        assert.ok(Math.min(...containers[path].leases) >= startedAt + LEASE_SECONDS, path);
      }
      const kinds = new Set(Object.values(recorded).map(({ kind, version }) => kind + version));
      assert.deepEqual(kinds, new Set(["immutable1", "immutable2", "mutable1", "mutable2"]));
    });

    await step("a backup of the unchanged tree sends no file", async () => {
      const backup = () => tahoe("backup", grid.path("tree"), "tahoe:backups");
      // The release's directories lack what a restore needs, so they are made once more.
      assert.match(await backup(), / 0 files uploaded \(3 reused\).* 2 directories created/);
      assert.match(await backup(), / 0 files uploaded.* 0 directories created \(2 reused\)/);
    });

    await step("the same content gets the same cap", async () => {
      const { stdout: stdin } = await gateway.cliOk(["get", corrupt.immutable.cap]);
      const { text } = await gateway.cliOk(["put", "-"], { stdin });
      assert.equal(text.trim(), corrupt.immutable.cap);
    });

    await step("mutable files and directories change, and the damaged are repaired", async () => {
      const paths = ["sdmf", "mdmf", "version-1/mutable", "version-1/new", "mdmf-directory/new"];
      for (const path of paths.map((path) => `tahoe:${path}`)) {
        const stdin = seededBytes(path, 2000);
        await gateway.cliOk(["put", "-", path], { stdin });
        assert.equal(await digestAt(path), hash("sha256", stdin), path);
      }
      // With nothing to repair, each of their old shares has taken the new version.
      await tahoe("deep-check", "--verify", "--strict", "tahoe:version-1", "tahoe:mdmf-directory");
      await tahoe("check", "--verify", "--strict", "tahoe:sdmf", "tahoe:mdmf");
      await tahoe("deep-check", "--verify", "--repair", "--strict", "untended:");
    });

    await step("the introducer is found at its old FURL", async () => {
      await Promise.all([intro.start(), gateway.stop()]);
      Deno.removeSync(gateway.path("private/introducer_intro_cache.yaml"));
      await Promise.all([gateway.start(), servers[0].restart()]);
      // Only attic is a static server.
      await gateway.waitForServers(2);
    });
  });
}

function finishOf(cycle): number {
  return cycle["cycle-start-finish-times"][1];
}

/** Without their modes, which depend on the umask. */
function filesIn(folder: string): Record<string, string> {
  return Object.fromEntries(
    Object.entries(pack(folder)).map(([path, { text, base64 }]) => [path, text ?? base64]),
  );
}
