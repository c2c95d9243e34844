import assert from "node:assert/strict";
import { systemError } from "../../base/system/local/files.ts";
import { watchFolders } from "../../base/system/local/folder_watch.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { parseCap } from "../../core/caps.ts";
import { DropUpload } from "../../node/backup/drop/drop_upload.ts";
import { aboutUnattended } from "../../node/upkeep/assessment/unattended_concerns.ts";
import { runOk, waitFor } from "../../tools/grid/process.ts";
import { Rig, withFaults } from "./support.ts";

const QUIET = 5000;

class DropRig extends Rig {
  async restart(host = {}) {
    await this.job?.stop();
    this.job = new DropUpload({ directory: this.local(), quietMilliseconds: QUIET }, {
      ...this.host,
      watchFolders,
      readCap: () => Promise.resolve(parseCap(this.root)),
      recordPath: this.own("record"),
      ...host,
    }).start();
    await this.pass(0);
  }

  /** Long enough to see a change, and for it to be quiet. */
  async settle() {
    await this.pass(QUIET);
    await this.pass(QUIET);
  }

  get verdict() {
    return aboutUnattended({ dropUpload: this.job.report }).find(Boolean)?.verdict ?? "safe";
  }

  shell(script: string) {
    return runOk(["bash", "-c", script], { cwd: this.local() });
  }
}

Deno.test("drop-upload follows a folder", async (t) => {
  await using rig = await new DropRig().start();
  rig.write("before");
  await rig.restart();

  await t.step("a file is sent once it is quiet, and not while it grows", async () => {
    for (let size = 100; size < 104; size++) {
      rig.write("growing", "x".repeat(size));
      await rig.pass(QUIET - 1000);
    }
    assert.deepEqual(await rig.names(), ["before"]);
    assert.deepEqual([rig.job.report.waiting, rig.verdict], [1, "safe"]);
    await rig.pass(QUIET);
    assert.equal(await rig.read("growing"), "x".repeat(103));
    assert.deepEqual(rig.job.counts, { uploaded: 2, failed: 0, disappeared: 0 });
  });

  await t.step("subfolders that are new, moved in or renamed are followed", async () => {
    rig.write("../outside/deep/moved");
    await rig.shell("mkdir empty; mv ../outside in; echo gone > brief");
    await rig.pass(1000);
    await rig.shell("rm brief before");
    await rig.settle();
    await rig.shell("mv in renamed");
    await rig.pass(1000);
    rig.write("renamed/deep/later");
    await rig.settle();
    assert.deepEqual(await rig.names(), ["before", "empty", "growing", "in", "renamed"]);
    assert.deepEqual(await rig.names("in/deep"), ["moved"]);
    assert.deepEqual(await rig.names("renamed/deep"), ["later", "moved"]);
    assert.deepEqual([rig.job.watches, rig.job.counts.disappeared], [4, 1]);
  });

  await t.step("after a restart, only what changed meanwhile is sent", async () => {
    await rig.job.stop();
    await rig.shell(
      "touch -r growing ../time; printf y | dd of=growing conv=notrunc; touch -r ../time growing",
    );
    rig.write("renamed/deep/offline");
    const state = async () => (await rig.shell("find . -printf '%p %s %m %T@ %C@\\n'")).text;
    const before = await state();
    await rig.restart();
    await rig.settle();
    assert.equal(rig.job.counts.uploaded, 2);
    assert.match(await rig.read("growing"), /^yx/);
    assert.match(await rig.read("renamed/deep/offline"), /^renamed/);
    assert.equal(await state(), before);
  });

  await t.step(
    "a folder that vanishes is a concern, and one that returns is not sent again",
    async () => {
      await rig.shell("mv ../local ../away");
      await rig.pass(1000);
      assert.deepEqual([rig.job.report.state, rig.verdict], ["blocked", "at-risk"]);
      assert.match(rig.job.report.problems[0], /^cannot watch .*No such file/);
      Deno.renameSync(rig.local("../away"), rig.local());
      await rig.settle();
      assert.deepEqual([rig.verdict, rig.job.counts.uploaded], ["safe", 2]);
    },
  );

  await t.step("a folder that is replaced between two looks is watched anew", async () => {
    await rig.shell("rm -r ../local; mkdir -p ../local/empty");
    await rig.pass(1000);
    await rig.shell("rmdir empty; mkdir empty");
    await rig.pass(1000);
    await rig.pass(1000);
    rig.write("empty/no more");
    await rig.settle();
    assert.deepEqual(await rig.names("empty"), ["no more"]);
  });

  await t.step("another cap gets everything", async () => {
    rig.root = await rig.grid.tree.makeDirectory(undefined);
    await rig.settle();
    assert.deepEqual(await rig.names("empty"), ["no more"]);
  });
});

Deno.test("drop-upload and what is unusual in a folder", async (t) => {
  await using rig = await new DropRig().start();
  await rig.restart();

  await t.step("links, special files and the node's directory stay behind", async () => {
    rig.write("../outside/secret");
    rig.write("node [1]/private/key");
    await rig.shell(
      "ln -s ../outside folder; ln -s ../outside/secret file; mkfifo pipe; echo 1 > plain",
    );
    await rig.restart();
    await rig.settle();
    assert.deepEqual([await rig.names(), rig.verdict], [["plain"], "safe"]);
  });

  await t.step("of names that are equal under NFC, none ever replaces another", async () => {
    const [composed, decomposed] = ["\u00e9", "e\u0301"];
    rig.write(decomposed, "first");
    await rig.shell("echo latin > $'caf\\xe9'");
    await rig.settle();
    Deno.removeSync(rig.local(decomposed));
    rig.write(composed, "second");
    rig.write("caf%e9", "text");
    await rig.restart();
    await rig.settle();
    const names = [composed, `${composed} (2)`, "caf%e9", "caf%e9 (2)"];
    assert.deepEqual(await Promise.all(names.map((name) => rig.read(name))), [
      "first",
      "second",
      "latin\n",
      "text",
    ]);
    await rig.shell("rm $'caf\\xe9'");
  });

  await t.step(
    "a name of the other kind on the grid stays, and holds up no other file",
    async () => {
      await rig.grid.tree.write(rig.at("taken/precious"), [new Uint8Array(1)]);
      await rig.shell("rm plain; mkdir plain; echo 1 > plain/inner; echo 1 > taken; echo 1 > free");
      await rig.settle();
      assert.deepEqual([await rig.names("taken"), await rig.read("plain")], [["precious"], "1\n"]);
      assert.deepEqual([await rig.read("free"), rig.job.report.failing, rig.verdict], [
        "1\n",
        3,
        "at-risk",
      ]);
      assert.match(
        rig.job.report.problems.join(),
        /'taken': on the grid, there is already a directory/,
      );
      for (const name of ["taken", "plain"]) await rig.grid.tree.remove(rig.at(name));
      await rig.settle();
      assert.deepEqual([await rig.read("taken"), await rig.read("plain/inner"), rig.verdict], [
        "1\n",
        "1\n",
        "safe",
      ]);
    },
  );

  await t.step("a file that changes while it is read is not linked torn", async () => {
    let isMeddling = true;
    const openFile = async (directory, name) => {
      const file = await directory.openFile(name);
      const read = file.read.bind(file);
      file.read = (...args) =>
        read(...args).finally(() => isMeddling && rig.write(name, "new".repeat(50)));
      return file;
    };
    await rig.restart({ files: withFaults(localFiles(), { openFile }) });
    rig.write("torn");
    await rig.settle();
    assert.ok(!(await rig.names()).includes("torn"));
    isMeddling = false;
    await rig.settle();
    assert.equal(await rig.read("torn"), "new".repeat(50));
  });

  await t.step("a subfolder that becomes a link after it was seen is not followed", async () => {
    await rig.restart({ watchFolders: () => ({ ...watchFolders(), changes: () => [] }) });
    rig.write("swapped/secret", "harmless");
    await rig.pass(300_000);
    await rig.shell("mv swapped/secret ../outside/secret; rmdir swapped; ln -s ../outside swapped");
    await rig.settle();
    assert.deepEqual([rig.job.counts.uploaded, rig.job.report.waiting], [0, 0]);
  });

  await t.step("what cannot be read is reported until it can", async () => {
    let isLocked = true;
    const guarded = (method, isHit) => (directory, name) =>
      isLocked && isHit(name ?? directory.path)
        ? Promise.reject(systemError("EACCES", "Permission denied"))
        : directory[method](name);
    const faults = {
      openFile: guarded("openFile", (name) => name === "locked"),
      list: guarded("list", (path) => path.endsWith("/shut")),
    };
    for (const name of ["locked", "shut/in", "unlocked"]) rig.write(name);
    await rig.restart({ files: withFaults(localFiles(), faults) });
    await rig.settle();
    assert.deepEqual([rig.job.counts.uploaded, rig.job.report.failing], [1, 2]);
    isLocked = false;
    await rig.pass(15_000);
    await rig.settle();
    assert.deepEqual([rig.job.counts.uploaded, rig.verdict], [3, "safe"]);
  });
});

Deno.test("drop-upload under strain", async (t) => {
  await using rig = await new DropRig().start();
  await rig.restart();

  await t.step("while the grid takes nothing, few files are tried, and all go later", async () => {
    rig.refuseWrites(true);
    for (let i = 0; i < 30; i++) rig.write(`file ${i}`);
    await rig.settle();
    const { failed } = rig.job.counts;
    assert.ok(failed > 0 && failed <= 8, `${failed}`);
    assert.deepEqual([rig.job.report.waiting, rig.verdict, await rig.names()], [30, "at-risk", []]);
    rig.refuseWrites(false);
    await rig.settle();
    assert.deepEqual([(await rig.names()).length, rig.verdict], [30, "safe"]);
  });

  await t.step(
    "1,200 files take three writes, though the system's queue has overflowed",
    async () => {
      const room = Number(Deno.readTextFileSync("/proc/sys/fs/inotify/max_queued_events"));
      // Alike events in a row would be merged.
      for (let i = 0; i <= room; i++) Deno.chmodSync(rig.local(`file ${i % 2}`), 0o644);
      for (let i = 0; i < 1200; i++) rig.write(`small ${i}`, `${i}`);
      const { publications } = rig.grid.gateway;
      await rig.settle();
      assert.equal((await rig.names()).length, 1230);
      assert.ok(rig.grid.gateway.publications - publications <= 3);
    },
  );

  await t.step("with no watch to be had, it polls", async () => {
    await rig.restart({ watchFolders: () => ({ ...watchFolders(), add: () => undefined }) });
    rig.write("polled");
    await rig.pass(15_000);
    await rig.pass(QUIET);
    assert.deepEqual([rig.job.report.state, rig.job.counts.uploaded], ["polling", 1]);
  });

  await t.step("a file that is never quiet becomes a concern", async () => {
    await rig.restart();
    for (const text of ["a", "ab", "abc"]) {
      rig.write("log", text);
      await rig.pass(1_900_000);
    }
    assert.deepEqual([rig.job.counts.uploaded, rig.verdict], [0, "at-risk"]);
  });

  await t.step(
    "a disk that never answers is not taken for one on which nothing happens",
    async () => {
      const held = Promise.withResolvers();
      let gate = Promise.resolve();
      const status = async (directory, name) => (await gate, directory.status(name));
      Deno.removeSync(rig.local("log"));
      await rig.restart({ files: withFaults(localFiles(), { status }) });
      gate = held.promise;
      rig.clock.advance(1000);
      await waitFor("the look", () => rig.job.status.isRunning);
      rig.clock.advance(3_700_000);
      const { verdict } = rig;
      held.resolve();
      await rig.pass(0);
      assert.deepEqual([verdict, rig.verdict], ["at-risk", "safe"]);
    },
  );

  await t.step("a damaged record stops it, with the way out", async () => {
    await rig.job.stop();
    Deno.writeTextFileSync(rig.own("record"), "x".repeat(5000));
    await rig.restart();
    assert.match(rig.job.report.problems[0], /^cannot use .*record: .*remove it/);
  });
});
