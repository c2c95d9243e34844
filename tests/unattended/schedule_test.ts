import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TahoeError } from "../../base/errors.ts";
import { systemError } from "../../base/system/local/files.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { mountPoints } from "../../base/system/mounts.ts";
import { parseHistory } from "../../node/backup/schedule/history.ts";
import { ScheduledBackup } from "../../node/backup/schedule/scheduled_backup.ts";
import { aboutUnattended } from "../../node/upkeep/assessment/unattended_concerns.ts";
import { waitFor } from "../../tools/grid/process.ts";
import { compile, GATEWAY } from "../config/support.ts";
import { Rig, withFaults } from "./support.ts";

const [MINUTE, HOUR] = [60_000, 3_600_000];

class BackupRig extends Rig {
  mounts = ["/"];

  /** It is opened, and not started. */
  async open(lines = "", host = {}) {
    await this.job?.stop();
    const section = `[backup.b]\nsource = ${this.local()}\ntarget = work:b\ninterval = 1 hour\n`;
    this.job = await ScheduledBackup.open(
      compile(`${GATEWAY}${section}keep_last = 2\n${lines}`).config.backups[0],
      {
        ...this.host,
        mountPoints: () => Promise.resolve(this.mounts),
        stemOf: (name) => this.own(`scheduled/${name}`),
        capOf: () => Promise.resolve(this.root),
        ...host,
      },
    );
  }

  async restart(lines = "", host = {}) {
    await this.open(lines, host);
    this.job.start();
    this.clock.jump(1000);
    await this.pass(0);
  }

  get concern() {
    const { verdict, text } = aboutUnattended({ backups: [this.job.report] }).find(Boolean) ?? {};
    return verdict && `${verdict}: ${text}`;
  }

  get wait() {
    return Math.round(1000 * this.job.report.dueAt - this.clock.now());
  }

  snapshots() {
    return this.names("b/Archives");
  }
}

Deno.test("a scheduled backup keeps its schedule", async (t) => {
  await using rig = await new BackupRig().start();
  for (const name of ["kept", "x.tmp", ".git/HEAD", "sub/listed", "sub/by path", "node [1]/key"]) {
    rig.write(name);
  }
  Deno.writeTextFileSync(rig.own("list"), "listed\n");

  await t.step("it is not safe before its first run, which starts at once", async () => {
    await rig.open();
    assert.equal(rig.concern, 'unknown: the backup "b" has never finished');
    await rig.restart(
      `exclude = *.tmp\nexclude_vcs = yes\nexclude_path = sub/by*\nexclude_from = ${
        rig.own("list")
      }`,
    );
    assert.deepEqual([await rig.names("b/Latest"), await rig.names("b/Latest/sub")], [[
      "kept",
      "sub",
    ], []]);
    assert.deepEqual([rig.concern, rig.job.report.files, rig.wait], [undefined, 1, HOUR]);
  });

  await t.step("a restart keeps the time of the next, and retention follows each", async () => {
    const [first] = await rig.snapshots();
    await rig.pass(HOUR / 2);
    await rig.restart();
    assert.deepEqual([await rig.snapshots(), rig.wait], [[first], HOUR / 2 - 1000]);
    await rig.pass(HOUR / 2);
    await rig.pass(HOUR);
    const left = await rig.snapshots();
    assert.deepEqual([left.length, left.includes(first)], [2, false]);
  });

  await t.step("runs that were missed, stopped or asleep, are made up with one", async () => {
    await rig.job.stop();
    rig.clock.jump(5 * HOUR);
    await rig.open();
    assert.equal(rig.concern, 'at-risk: the backup "b" is overdue');
    await rig.restart();
    assert.deepEqual([rig.concern, rig.wait], [undefined, HOUR]);
    rig.clock.jump(5 * HOUR);
    await rig.pass(MINUTE);
    assert.deepEqual([rig.concern, rig.wait], [undefined, HOUR]);
  });

  await t.step("a failure is retried with backoff, and forgets nothing", async () => {
    const before = await rig.snapshots();
    rig.write("new");
    rig.refuseWrites(true);
    const waits = [];
    for (let i = 0; i < 3; i++) waits.push((await rig.pass(rig.wait), rig.wait));
    assert.deepEqual(waits, [10_000, 20_000, 40_000]);
    assert.deepEqual([rig.concern, await rig.snapshots()], [
      'at-risk: the backup "b" failed',
      before,
    ]);
    await rig.open();
    assert.equal(rig.job.report.result, "failed");
    rig.refuseWrites(false);
    await rig.restart();
    assert.equal(rig.concern, undefined);
  });

  await t.step("one that hangs is not overlapped, and if stopped it is still due", async () => {
    const [before, held] = [await rig.snapshots(), Promise.withResolvers()];
    let opened = 0;
    const openFile = async (
      directory,
      name,
    ) => (opened++, await held.promise, directory.openFile(name));
    await rig.restart("", { files: withFaults(localFiles(), { openFile }) });
    rig.write("slow");
    rig.clock.advance(HOUR);
    await waitFor("the file", () => opened);
    rig.clock.advance(3 * HOUR);
    const { isRunning, isOverdue } = rig.job.report;
    const stopped = rig.job.stop();
    held.resolve();
    await stopped;
    assert.deepEqual([isRunning, isOverdue, opened, await rig.snapshots()], [
      true,
      true,
      1,
      before,
    ]);
    await rig.restart();
    assert.match(await rig.read("b/Latest/slow"), /^slow/);
  });

  await t.step("an incomplete one is kept, and forgets nothing", async () => {
    rig.write("locked");
    const openFile = (directory, name) =>
      name === "locked"
        ? Promise.reject(systemError("EACCES", "Permission denied"))
        : directory.openFile(name);
    await rig.restart("", { files: withFaults(localFiles(), { openFile }) });
    await rig.pass(HOUR);
    assert.deepEqual([rig.concern, rig.wait], [
      'at-risk: the backup "b" is incomplete',
      15 * MINUTE,
    ]);
    assert.match(rig.job.report.problems[0], /permission denied .*locked/);
    assert.equal((await rig.snapshots()).length, 3);
  });

  await t.step("a failure of retention is told, and is no reason to run again", async () => {
    const { tree } = rig.grid;
    tree.remove = () => Promise.reject(new TahoeError("conflict", "another writer"));
    await rig.restart();
    delete tree.remove;
    assert.deepEqual([rig.job.report.problems, rig.wait], [
      ["retention failed: another writer"],
      HOUR,
    ]);
    assert.match(rig.concern, /^safe: old snapshots/);
  });

  await t.step(
    "a clock that was set back, a damaged history and another target each bring a run",
    async () => {
      rig.clock.jump(-100 * HOUR);
      assert.equal(rig.job.report.isOverdue, true);
      await rig.pass(MINUTE);
      assert.deepEqual([rig.concern, rig.wait], [undefined, HOUR]);
      Deno.writeTextFileSync(rig.own("scheduled/b.json"), '{"version": 1');
      await rig.open();
      assert.equal(rig.job.report.result, "never-run");
      await rig.restart();
      rig.root = await rig.grid.tree.makeDirectory(undefined);
      await rig.pass(MINUTE);
      assert.equal((await rig.snapshots()).length, 1);
    },
  );
});

Deno.test("a disk that is missing ages out no snapshot", async (t) => {
  await using rig = await new BackupRig().start();
  const [away, back] = [
    (path) => [rig.local(path), rig.own("away")],
    (path) => away(path).reverse(),
  ];
  const mounts = rig.mounts = ["/", rig.local(), rig.local("disk")];
  for (const name of ["file", "disk/photo"]) rig.write(name);
  await rig.restart();
  await rig.pass(HOUR);
  const good = await rig.snapshots();
  const expect = async (result, problem) => {
    await rig.pass(HOUR);
    assert.equal(rig.job.report.result, result);
    assert.match(rig.job.report.problems[0], problem);
    assert.deepEqual((await rig.snapshots()).slice(0, result === "failed" ? 9 : 2), good);
  };

  await t.step(
    "a source that is gone, is empty, or has only what was put on the bare mount point",
    async () => {
      Deno.renameSync(...away(""));
      await expect("failed", /No such file/);
      Deno.mkdirSync(rig.local("skeleton"), { recursive: true });
      await expect("failed", /^there is no file in/);
      rig.write("stray");
      rig.mounts = ["/"];
      await expect("failed", /local' is no longer mounted/);
      Deno.removeSync(rig.local(), { recursive: true });
      Deno.renameSync(...back(""));
      rig.mounts = mounts;
    },
  );

  await t.step("a mount point in the source, also after a restart", async () => {
    Deno.renameSync(...away("disk"));
    Deno.mkdirSync(rig.local("disk"));
    await expect("incomplete", /disk' is empty/);
    rig.mounts = mounts.slice(0, 2);
    await rig.restart();
    await expect("incomplete", /disk' is no longer mounted; if .* remove .*b\.mounts$/);
  });

  await t.step(
    "the same files on another disk pass, and so does a disk that is excluded",
    async () => {
      rig.write("disk/photo");
      await rig.pass(HOUR);
      assert.deepEqual([rig.concern, (await rig.snapshots()).length], [undefined, 2]);
      rig.mounts = mounts;
      await rig.pass(HOUR);
      Deno.removeSync(rig.local("disk/photo"));
      await rig.restart("exclude_path = disk");
      await rig.pass(HOUR);
      assert.equal(rig.concern, undefined);
    },
  );

  await t.step("a snapshot that the excludes leave empty is not complete", async () => {
    await rig.restart("exclude = file");
    await rig.pass(HOUR);
    assert.deepEqual(rig.job.report.problems, ["the snapshot holds no file"]);
  });

  await t.step("this machine's mount points can be read", async () => {
    assert.ok((await mountPoints()).includes("/proc"));
  });
});

Deno.test("a history is taken whole or not at all", async () => {
  const last = { result: "complete", startedAt: 1, problems: [] };
  const complete = { startedAt: 1, milliseconds: 2, files: 3, bytes: 4 };
  const whole = { subject: "s", last, complete };
  assert.deepEqual(parseHistory(JSON.stringify({ version: 1, ...whole })), whole);
  const fields = [["version"], ["last"], ["complete"], ["last", "result"], ["last", "startedAt"], [
    "last",
    "problems",
  ], ...Object.keys(complete).map((name) => ["complete", name])];
  await fc.assert(
    fc.property(
      fc.constantFrom(...fields),
      fc.jsonValue({ maxDepth: 1 }),
      ([outer, inner], value) => {
        const file = structuredClone({ version: 1, ...whole });
        inner ? file[outer][inner] = value : file[outer] = value;
        const history = parseHistory(JSON.stringify(file));
        if (!history) return;
        assert.ok(
          [history.last.startedAt, ...Object.values(history.complete)].every((number) =>
            typeof number === "number"
          ),
        );
        assert.ok(history.last.problems.every((text) => typeof text === "string"));
        assert.match(history.last.result, /^(complete|incomplete|failed)$/);
      },
    ),
    { seed: 1, numRuns: 500 },
  );
});
