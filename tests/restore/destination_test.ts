// Restoring into what is there already, in part, after a kill, and without root's rights.

import assert from "node:assert/strict";
import { systemError } from "../../base/system/local/files.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { runtimeFiles } from "../../base/system/local/runtime_files.ts";
import { currentUser } from "../../node/backup/restore/attributes.ts";
import { findSource } from "../../node/backup/restore/source.ts";
import { at } from "../support/tree.ts";
import {
  Bench,
  directory,
  factsOf,
  fifo,
  file,
  hardLink,
  hex,
  makeTree,
  NOBODY,
  shell,
  symlink,
  unprivileged,
} from "./support.ts";

const NOTE = { xattrs: [[hex("note"), "01"]] };
const HOME = directory({
  a: directory({ first: file(200), key: file(300, { mode: 0o600, ...NOTE }) }, { mode: 0o750 }),
  big: file(300_000),
  link: symlink("a/key"),
  pipe: fifo(),
  ro: directory({ inner: directory({ second: hardLink(0) }, { mode: 0o555 }) }, { mode: 0o555 }),
}, { mode: 0o751, ...NOTE });

const CHANGES = /^(create|make|set|rename|unlink|remove|write|truncate|sync)/;

/** Local files on which `intercept` sees each call first, and may throw. */
function watched(intercept, target = localFiles()) {
  const targets = new WeakMap();
  const wrap = (target) => {
    const proxy = new Proxy(target, {
      get: (_, key) =>
        typeof target[key] !== "function" || key === Symbol.dispose
          ? target[key]?.bind?.(target) ?? target[key]
          : async (...args) => {
            await intercept(key, args, target);
            const result = await target[key](...args.map((arg) => targets.get(arg) ?? arg));
            return result?.[Symbol.dispose] ? wrap(result) : result;
          },
    });
    targets.set(proxy, target);
    return proxy;
  };
  return wrap(target);
}

Deno.test("restoring into what is there", async (t) => {
  await using bench = await Bench.start();
  const { facts, source } = await bench.save(HOME);
  const restored = async (script = ":") => {
    const path = bench.newPath();
    await bench.restore(source, path);
    await shell(path, script);
    return path;
  };
  /** Changes the content, and neither size nor time. */
  const flip = (name) =>
    `touch -r ${name} ../t; printf XXXX | dd of=${name} bs=1 seek=90 conv=notrunc; touch -r ../t ${name}`;

  const deleting = async (source, path, more = {}) => {
    const said: string[] = [];
    const { told } = await bench.restore(source, path, {
      deletes: true,
      onDeleted: (path) => said.push(`${path.join("/")}: deleted`),
      onSpared: (path, reason) => said.push(`${path.join("/")}: ${reason}`),
      ...more,
    });
    return [...said.sort(), ...told];
  };

  await t.step("deleting keeps nodes, their storage and the way to them", async () => {
    const path = await restored(
      `mkdir -p x/node x/junk/deep disk/store other/private; ln -s disk way; rm big; mkdir -p big/private
       touch x/node/aliases disk/store/share other/tahoe.cfg big/tahoe.cfg a/new`,
    );
    const inUse = ["x/node", "way/store", "a", "missing"].map((name) => `${path}/${name}`);
    assert.deepEqual(await deleting(source, path, { inUse, overwrites: true }), [
      "a/new: in-use",
      "big: node-directory",
      "disk/store: in-use",
      "other: node-directory",
      "way: in-use",
      "x/junk: deleted",
      "x/node: in-use",
      "big: kind",
    ]);
    await shell(
      path,
      "ls x/node/aliases way/store/share other/tahoe.cfg big/tahoe.cfg a/new; test ! -e x/junk",
    );
  });

  await t.step("deleting stays on the file system of the top", async () => {
    const path = await restored("mkdir mount; touch mount/data a/data junk");
    const mounts = ["a", "mount"].map((name) => BigInt(Deno.statSync(`${path}/${name}`).ino));
    using top = await localFiles().openDirectory(path);
    const prototype = Object.getPrototypeOf(top);
    const { status } = prototype;
    using cleanup = new DisposableStack();
    cleanup.defer(() => prototype.status = status);
    prototype.status = async function (name) {
      const found = await status.call(this, name);
      return mounts.includes(found.inode) ? { ...found, fileSystem: -1 } : found;
    };
    assert.deepEqual(await deleting(source, path), [
      "a/data: other-file-system",
      "junk: deleted",
      "mount: other-file-system",
    ]);
    await shell(path, "ls mount/data a/data");
  });

  await t.step("deleting keeps what the backup may have failed to save", async () => {
    const { source } = await bench.made({
      part: { omitted: 1, children: { whole: { children: {} } } },
    });
    const path = bench.newPath();
    await bench.restore(source, path);
    await shell(path, "touch part/live part/whole/junk");
    assert.deepEqual(await deleting(source, path), [
      "part/live: incomplete-snapshot",
      "part/whole/junk: deleted",
    ]);
    await shell(path, "ls part/live");
  });

  await t.step("an empty directory keeps its mode when only a part is chosen", async () => {
    const path = bench.newPath();
    await shell("/", `mkdir -m 775 ${path}`);
    await bench.restore(source, path, { include: ["big"], overwrites: true });
    assert.equal(Deno.statSync(path).mode & 0o7777, 0o775);
  });

  await t.step("an empty directory becomes the top, and missing parents are made", async () => {
    const empty = bench.newPath();
    await Deno.mkdir(empty);
    for (const path of [empty, `${bench.newPath()}/x/y`]) {
      assert.deepEqual((await bench.restore(source, path)).told, []);
      assert.deepEqual(await factsOf(path), facts);
    }
  });

  await t.step("what differs is told and left, until it is to be replaced", async () => {
    const path = await restored(`${flip("big")}; ${flip("a/key")}; chmod 700 a; echo >extra
      ln -sfn b link; touch -hr pipe link; rm pipe; mkdir -p pipe/full
      cp -p a/first copy; mv copy a/first; touch -r ro . a`);
    const before = await factsOf(path);
    const told = ["a/key: content", "a: mode", "big: content", "link: target", "pipe: kind"];
    told.push("ro/inner/second: hard-link");
    assert.deepEqual((await bench.restore(source, path)).told, told);
    assert.deepEqual((await bench.verify(source, path)).told, [...told, "extra: extra"].sort());
    assert.deepEqual(await factsOf(path), before);

    const replaced = await bench.restore(source, path, { overwrites: true });
    assert.deepEqual([replaced.told, replaced.extrasKept], [["pipe: kind"], 1]);
    const cleared = await bench.restore(source, path, { overwrites: true, deletes: true });
    assert.deepEqual([cleared.told, cleared.extrasDeleted], [[], 1]);
    assert.deepEqual(await factsOf(path), facts);
  });

  await t.step("a comparison sees each aspect, and changes no time", async () => {
    const path = await restored(`chmod 700 big; touch -d @1500000000.123456788 pipe; rm link
      python3 -c 'import os; os.setxattr("a/key", "user.more", b"")'; touch -r ro .
      find . -depth -exec touch -ad @5 {} +`);
    const times = async () => (await shell(path, "stat -c '%x %y %z' . a a/key big")).text;
    const [before, calls] = [await times(), []];
    const files = watched((call) => CHANGES.test(call) && calls.push(call));
    assert.deepEqual((await bench.verify(source, path, { files })).told, [
      "a/key: xattrs",
      "big: mode",
      "link: missing",
      "pipe: mtime",
    ]);
    assert.deepEqual([await times(), calls], [before, []]);
  });

  await t.step("no link in the destination leads a change out of it", async () => {
    const [outside, path] = [bench.newPath(), bench.newPath()];
    const theirs = directory({ key: file(300), first: file(7), inner: directory({ x: file() }) });
    const before = await makeTree(outside, theirs);
    await Deno.mkdir(path);
    await shell(
      path,
      `ln -s ${outside} ro; ln -s ${outside}/key big; ln -s ${outside}/new pipe; ln -s ${outside} x
      mkdir a; ln ${outside}/key ${outside}/first a`,
    );
    assert.equal((await bench.restore(source, path)).differences, 7);
    assert.deepEqual(await factsOf(outside), before);
    await bench.restore(source, path, { overwrites: true, deletes: true });
    assert.deepEqual([await factsOf(outside), await factsOf(path)], [before, facts]);
  });

  await t.step("a name that is taken during the download is not replaced", async () => {
    const path = bench.newPath();
    const files = watched((call, [, name]) => {
      if (call === "rename" && name === "big") Deno.writeTextFileSync(`${path}/big`, "mine");
    });
    assert.deepEqual((await bench.restore(source, path, { files })).told, ["big: File exists"]);
    assert.equal(Deno.readTextFileSync(`${path}/big`), "mine");
    assert.deepEqual(Object.keys(await factsOf(path)), Object.keys(facts));
  });

  await t.step(
    "--include takes paths, with the way to them, and keeps their hard links",
    async () => {
      const names = async (...include) => {
        const path = bench.newPath();
        assert.deepEqual((await bench.restore(source, path, { include })).told, []);
        assert.deepEqual((await bench.verify(source, path, { include })).told, []);
        const found = await factsOf(path);
        assert.deepEqual((await bench.restore(source, path)).told, []);
        assert.deepEqual(await factsOf(path), facts);
        return Object.entries(found).map(([name, { firstName }]) => firstName ?? `${name}/`).join(
          " ",
        );
      };
      assert.equal(await names("ro/inner/second"), "./ ./ro/ ./ro/inner/ ./ro/inner/second");
      assert.equal(await names("**/key", "b?g"), "./ ./a/ ./a/key ./big");
      assert.equal(await names("/a/f*", "ro/"), "./ ./a/ ./a/first ./ro/ ./ro/inner/ ./a/first");
      const path = bench.newPath();
      await assert.rejects(
        bench.restore(source, path, { include: ["big", "key"] }),
        /matches 'key'/,
      );
      assert.throws(() => Deno.lstatSync(path), Deno.errors.NotFound);
    },
  );

  await t.step("--delete keeps to what is included", async () => {
    const path = await restored("echo >extra; echo >a/extra");
    await bench.restore(source, path, { include: ["a"], deletes: true });
    assert.deepEqual((await bench.verify(source, path)).told, [".: mtime", "extra: extra"]);
  });

  await t.step("a snapshot, or a directory in one, can be named by its path", async () => {
    for (const [names, key] of [[["Latest"], "."], [["Latest", "a"], "./a"]]) {
      const path = bench.newPath();
      await bench.restore(await findSource(bench.tree, at(bench.target.root, ...names)), path);
      assert.deepEqual((await factsOf(path))["."], facts[key]);
    }
    const one = at(bench.target.root, "Latest", "big");
    await assert.rejects(findSource(bench.tree, one), /not a directory/);
  });

  await t.step(
    "nobody else can read a file before it is whole, and the end is synced",
    async () => {
      const [path, calls] = [bench.newPath(), []];
      const files = watched(async (call, _, target) => {
        if (CHANGES.test(call)) calls.push(call);
        if (call === "write") assert.equal((await target.status()).mode, 0o600);
        if (call === "createFile") assert.equal((await target.status(".")).mode & 0o77, 0);
      });
      assert.deepEqual((await bench.restore(source, path, { files })).told, []);
      assert.equal(calls.at(-1), "syncFileSystem");
    },
  );

  await t.step("what the disk refuses is told, and a full one ends the run", async () => {
    const refusing = (refused, code) =>
      watched((call) => {
        if (call === refused) throw systemError(code, code);
      });
    const told = async (...fault) =>
      (await bench.restore(source, bench.newPath(), { files: refusing(...fault) })).told;
    assert.deepEqual(await told("setXattr", "ENOTSUP"), [
      ".: cannot set its attribute user.note: ENOTSUP",
      "a/key: cannot set its attribute user.note: ENOTSUP",
    ]);
    assert.deepEqual(await told("makeHardLink", "EXDEV"), [
      "ro/inner/second: it is a copy, and not a hard link: EXDEV",
    ]);
    assert.deepEqual(await told("syncFileSystem", "EIO"), [".: EIO"]);
    const path = bench.newPath();
    const files = refusing("write", "ENOSPC");
    await assert.rejects(bench.restore(source, path, { files }), { kind: "no-space" });
    assert.equal((await shell(path, "find . -type f")).text, "");
  });

  await t.step("without Linux's calls, the rest is restored", async () => {
    const path = bench.newPath();
    const { told } = await bench.restore(source, path, { files: runtimeFiles });
    assert.deepEqual(told.map((line) => line.split(":")[0]), [".", "a/key", "pipe"]);
    const found = await factsOf(path);
    for (const name of ["./a/key", "./link", "./ro/inner/second"]) {
      assert.deepEqual({ ...found[name], mtime: 0, xattrs: 0 }, {
        ...facts[name],
        mtime: 0,
        xattrs: 0,
      });
    }
  });

  await t.step("what is there is known without the grid, but not verified without it", async () => {
    const path = await restored();
    const lost = [...(await bench.tree.list(at(source.cap))).children].find(([name]) =>
      name === "big"
    );
    const index = lost[1].target.storageIndex.toHex();
    bench.grid.servers[0].fault = (method, args, proceed) =>
      method === "listImmutable" && args[0].toHex() === index ? { held: [] } : proceed();
    assert.deepEqual((await bench.restore(source, path)).told, []);
    assert.match((await bench.verify(source, path)).told.join(), /^big: NoSharesError[^,]*$/);
    const fresh = bench.newPath();
    assert.match((await bench.restore(source, fresh)).told.join(), /^big: NoSharesError[^,]*$/);
    const { "./big": _, ...rest } = facts;
    assert.deepEqual(await factsOf(fresh), rest);
  });
});

Deno.test("content in unusual segments is recognised too", async () => {
  await using bench = await Bench.start({ maxSegmentSize: 1000 });
  const { path, source } = await bench.save(directory({ f: file(5000) }));
  const { told, filesUnchanged } = await bench.restore(source, path);
  assert.deepEqual([told, filesUnchanged], [[], 1]);
});

Deno.test("restoring without root's rights", async (t) => {
  await using bench = await Bench.start();
  await Deno.chmod(bench.grid.scratch.folder, 0o777);
  const restore = (...args) => unprivileged(() => bench.restore(...args));
  const { source } = await bench.save(HOME);
  const whole = bench.newPath();
  await restore(source, whole);
  const facts = await factsOf(whole);

  await t.step("after a kill before any one change, the next run finishes", async () => {
    const paths = [];
    for (let isKilled = true; isKilled;) {
      const path = bench.newPath();
      let changesLeft = paths.push(path);
      const files = watched((call) => {
        if (CHANGES.test(call) && --changesLeft < 0) throw new Error("killed");
      });
      isKilled = await restore(source, path, { files }).then(() => false, (error) => {
        assert.equal(error.message, "killed");
        return true;
      });
      assert.deepEqual((await restore(source, path)).told, []);
    }
    assert(paths.length > 40);
    const all = bench.newPath();
    await Deno.mkdir(all);
    await shell(all, `mv ${paths.join(" ")} .`);
    const found = JSON.stringify(Object.entries(await factsOf(all)).slice(1));
    const expected = paths.flatMap(() => Object.entries(facts));
    assert.deepEqual(JSON.parse(found.replace(/\/tree\d+/g, "")), expected);
  });

  await t.step("a read-only directory is filled again, and cleared of what is extra", async () => {
    await unprivileged(async () => {
      await Deno.chmod(`${whole}/ro/inner`, 0o755);
      await Deno.remove(`${whole}/ro/inner/second`);
      await Deno.mkdir(`${whole}/ro/inner/extra/deeper`, { recursive: true });
      await Deno.chmod(`${whole}/ro/inner/extra`, 0);
      await Deno.chmod(`${whole}/ro/inner`, 0o555);
    });
    assert.deepEqual((await restore(source, whole, { deletes: true })).told, []);
    assert.deepEqual(await factsOf(whole), facts);
  });

  await t.step(
    "a set-ID bit does not pass to another owner, and closed things stay closed",
    async () => {
      const { source } = await bench.made({
        theirs: {
          mode: 0o6755,
          uid: 1234,
          gid: 1234,
          xattrs: new Map([["trusted.x", new Uint8Array(1)]]),
        },
        ours: { mode: 0o4755, uid: Deno.uid() || NOBODY },
        closed: { mode: 0, children: { closed: { mode: 0, mtime: 5n } } },
      });
      const path = bench.newPath();
      for (const filesRestored of [3, 0]) {
        const result = await restore(source, path);
        assert.deepEqual([result.told, result.withheld, result.filesRestored], [
          [],
          1,
          filesRestored,
        ]);
        assert.equal((await shell(path, "stat -c %a theirs ours closed")).text, "755\n4755\n0\n");
      }
      const verify = (more) => bench.verify(source, path, { include: ["theirs"], ...more });
      assert.deepEqual((await unprivileged(() => verify({ user: currentUser() }))).told, []);
      assert.deepEqual((await verify()).told, ["theirs: mode,owner,xattrs"]);
    },
  );
});
