// The backup engine, on a grid in this process.

import assert from "node:assert/strict";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { runtimeFiles } from "../../base/system/local/runtime_files.ts";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { readArchives } from "../../node/backup/archives.ts";
import { runBackup } from "../../node/backup/backup.ts";
import { savedChildrenOf, savedTopOf } from "../../node/backup/format.ts";
import { applyRules } from "../../node/backup/retention.ts";
import { isYoungAt } from "../../node/files/presence.ts";
import { rootAt } from "../../node/tree/locations.ts";
import { long, writeTree } from "../cli/cp_support.ts";
import { collect } from "../support/bytes.ts";
import { runOk } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";

const DAY = 86_400;

async function rig(files, client = {}) {
  const shares = { needed: 2, happy: 2, total: 3, maxSegmentSize: 1 << 17 };
  const grid = await LocalGrid.start(3, { ...shares, ...client });
  const { tree, scratch } = grid;
  for (const server of grid.servers) await server.open(false, { expiry: { enabled: false } });
  const probe = () => Promise.all(grid.gateway.roster.servers.map((server) => server.check()));
  await probe();
  const from = writeTree(scratch.path("from"), files);
  const target = { root: await tree.makeDirectory(undefined), path: [] };
  const clock = { ...systemClock, ahead: 0, now: () => Date.now() + clock.ahead * 1000 };
  const backup = async (options = {}) => {
    // Snapshots are named by the second, and a file is trusted only once it has been still.
    clock.ahead += 5;
    const messages = [];
    const onEvent = ({ message }) => message && messages.push(message);
    const request = {
      tree,
      target,
      source: from,
      cachePath: scratch.path("cache"),
      clock,
      onEvent,
    };
    const result = await runBackup({ ...request, ...options });
    return { ...result, messages, sent: [result.files.sent, result.directories.sent] };
  };
  const list = async (cap) => savedChildrenOf(await tree.list(rootAt(cap)));
  const read = async ({ entry }) => await collect((await tree.open(rootAt(entry.readCap))).read());
  /** The tree, with `during` called when a file's first piece has been taken. */
  const interrupted = (during) => ({
    tree: new Proxy(tree, {
      get: (_, method) =>
        method !== "write" ? tree[method].bind(tree) : (at, content, options) =>
          tree.write(
            at,
            (async function* () {
              let isFirst = true;
              for await (const piece of content) {
                yield piece;
                if (isFirst) await during();
                isFirst = false;
              }
            })(),
            options,
          ),
    }),
  });
  const lose = async (cap, servers = grid.servers) => {
    const index = toBase32(parseCap(cap).storageIndex);
    for (const { disk } of servers) {
      for (const path of disk.files().keys()) if (path.includes(index)) await disk.remove(path);
    }
  };
  const renewals = async (action) => {
    for (const server of grid.servers) server.calls.length = 0;
    await action();
    return grid.servers.map(({ calls }) => calls.filter((call) => call === "addLease").length);
  };
  const sh = (script) => runOk(["sh", "-ec", script], { cwd: from });
  const tools = { backup, list, read, interrupted, lose, renewals, probe, sh };
  return {
    grid,
    from,
    target,
    clock,
    ...tools,
    [Symbol.asyncDispose]: () => grid[Symbol.asyncDispose](),
  };
}

/** For the top's children, and larger than most file systems take. */
function withXattrs(of) {
  const xattrs = (name) => Promise.resolve(new Map(of(name)));
  return {
    isExact: true,
    async openDirectory(path) {
      const top = await localFiles().openDirectory(path);
      const open = top.openDirectory.bind(top);
      top.openDirectory = async (name) => Object.assign(await open(name), { xattrs });
      return top;
    },
  };
}

Deno.test("what a backup reuses is on the grid", async (t) => {
  await using r = await rig({ "a": long("a"), "d/b": long("b") });
  const first = await r.backup();
  const top = await r.list(first.cap);
  const [a, d] = ["a", "d"].map((name) => top.get(name).entry.readCap);

  await t.step("a lost file or directory is sent again, and nothing else", async () => {
    await r.lose(a);
    assert.deepEqual((await r.backup({ trustsCache: true })).sent, [0, 0]);
    assert.deepEqual((await r.backup({ isDryRun: true })).sent, [1, 1]);
    await r.lose(d);
    const { cap, sent, files, directories } = await r.backup();
    assert.deepEqual([cap, sent, files.resent, directories.resent], [first.cap, [1, 1], 1, 1]);
    assert.equal((await r.read(top.get("a"))).length, long("a").length);
    assert((await r.list(d)).has("b"));
  });

  await t.step("so is one that has lost its spare share", async () => {
    await r.lose(a, [r.grid.servers[0]]);
    assert.deepEqual((await r.backup()).sent, [1, 0]);
    assert.deepEqual((await r.backup()).sent, [0, 0]);
  });

  // The target and Archives are always renewed, and there are four immutable things.
  await t.step("leases are renewed once they are no longer young", async () => {
    assert.deepEqual(await r.renewals(r.backup), [2, 2, 2]);
    r.clock.ahead += 4 * DAY;
    assert.deepEqual(await r.renewals(() => r.backup({ isDryRun: true })), [0, 0, 0]);
    assert.deepEqual(await r.renewals(r.backup), [6, 6, 6]);
    assert.deepEqual(await r.renewals(r.backup), [2, 2, 2]);
  });

  await t.step("a server that missed a renewal gets it when it is back", async () => {
    r.clock.ahead += 4 * DAY;
    r.grid.servers[0].isDown = true;
    assert.deepEqual((await r.backup()).sent, [0, 0]);
    r.grid.servers[0].isDown = false;
    await r.probe();
    assert.deepEqual((await r.renewals(r.backup)).map((count) => count >= 4), [true, true, true]);
  });

  await t.step("a share whose lease cannot be renewed does not count", async () => {
    r.clock.ahead += 4 * DAY;
    const full = new TahoeError("io", "full");
    for (const server of r.grid.servers.slice(1)) {
      server.fault = (method, _, proceed) =>
        /addLease|allocate|offer/.test(method) ? Promise.reject(full) : proceed();
    }
    await assert.rejects(r.backup(), /cannot back up .*shares.happy needs 2/);
    for (const server of r.grid.servers) server.fault = undefined;
  });

  await t.step("a long run looks again at its end", async () => {
    await r.backup();
    await r.sh(`echo ${long("new")} > d/c`);
    let hasWaited = false;
    const onEvent = ({ type, kind }) => {
      if (type !== "sent" || kind !== "directory" || hasWaited) return;
      hasWaited = true;
      r.clock.ahead += 2 * 3600;
    };
    const confirm = r.grid.tree.confirm.bind(r.grid.tree);
    r.grid.tree.confirm = async function* (...args) {
      if (hasWaited) await r.lose(a);
      yield* confirm(...args);
    };
    await assert.rejects(r.backup({ onEvent }), /lost shares while the backup was running/);
    r.grid.tree.confirm = confirm;
    assert.equal((await r.backup({ trustsCache: true })).files.resent, 1);
  });
});

Deno.test("a lease is young by what its server announces", () => {
  const isYoung = (expiry, ageSeconds, except = []) =>
    isYoungAt({ id: "a", version: { expiry } }, { ageSeconds, except }, 100 * DAY);
  assert(isYoung({}, 3 * DAY) && !isYoung({}, 4 * DAY) && !isYoung({}, -1));
  assert(isYoung({ leaseSeconds: DAY }, 3600) && !isYoung({ leaseSeconds: DAY }, 3 * 3600));
  assert(!isYoung({ leaseSeconds: 365 * DAY }, 4 * DAY));
  assert(
    isYoung({ cutoffSeconds: 99 * DAY }, 60) && !isYoung({ cutoffSeconds: 99 * DAY }, 2 * DAY),
  );
  assert(!isYoung(undefined, 1) && !isYoung({}, 1, ["a"]));
});

Deno.test("what a snapshot records", async (t) => {
  await using r = await rig({ "key": long("key"), "d/e/": "" });
  using local = await localFiles().openDirectory(r.from);
  await r.sh(`ln key d/twin; ln -s "$(printf 'no\\351')" link; mkfifo pipe; chmod 600 key
    touch -d '2001-02-03 04:05:06.123456789 UTC' key; chmod 710 .
    truncate -s 3M sparse; printf x | dd of=sparse bs=1 seek=1M conv=notrunc status=none`);
  await local.setXattr("key", "user.\udce9", Uint8Array.of(0, 255));
  using _socket = Deno.listen({ transport: "unix", path: `${r.from}/socket` });
  let last = await r.backup();

  await t.step("all that a restore needs, and no socket", async () => {
    const top = await r.list(last.cap);
    assert.deepEqual([last.warnings, last.specials, last.sent], [0, 2, [2, 3]]);
    assert.match(last.messages.join(), /socket' is a socket, and is left out$/);
    assert.deepEqual([...top.keys()], ["d", "key", "link", "pipe", "sparse"]);
    const { saved } = top.get("key");
    assert.deepEqual([saved.mode, saved.mtime], [0o600, 981173106_123456789n]);
    assert.deepEqual(saved.xattrs, new Map([["user.\udce9", Uint8Array.of(0, 255)]]));
    assert(saved.hardLink);
    assert.deepEqual((await r.list(top.get("d").entry.readCap)).get("twin").saved, saved);
    assert.deepEqual([top.get("link").saved.target, top.get("pipe").saved.kind], [
      "no\udce9",
      "fifo",
    ]);
    const holes = top.get("sparse").saved.holes;
    assert.deepEqual([holes.length, holes[0]], [2, { offset: 0, size: 1 << 20 }]);
    assert.deepEqual(await r.read(top.get("sparse")), Deno.readFileSync(`${r.from}/sparse`));
    const latest = await r.grid.tree.stat({ ...r.target, path: ["Latest"] });
    assert.equal(savedTopOf(latest.metadata, await r.grid.tree.list(rootAt(last.cap))).mode, 0o710);
  });

  await t.step("reading, or a new ctime alone, changes nothing", async () => {
    await r.sh("cat key sparse > /dev/null; touch -a key d; chmod 600 key; ln sparse ../outside");
    const again = await r.backup();
    assert.deepEqual([again.cap, again.sent], [last.cap, [0, 0]]);
  });

  await t.step("a change of metadata makes a new entry, and sends no content", async () => {
    const changes = [
      () => r.sh("chmod 640 sparse"),
      () => r.sh("touch sparse"),
      () => local.setXattr("sparse", "user.a", Uint8Array.of(1)),
      () => local.removeXattr("sparse", "user.a").then(() => r.sh("chmod 700 d")),
    ];
    for (const change of changes) {
      await change();
      const next = await r.backup();
      assert.deepEqual([next.sent, next.cap === last.cap], [[0, 1], false]);
      last = next;
    }
  });

  await t.step("too many holes are not listed, and too large xattrs are warned of", async () => {
    using file = await local.createFile("sieve");
    for (let hole = 0; hole < 1030; hole++) await file.write(Uint8Array.of(1), hole * 8192);
    const large = [..."abc"].map((key) => [key, new Uint8Array(65_000)]);
    const files = withXattrs((name) => name === "sieve" ? large : []);
    const { cap, warnings, messages } = await r.backup({ files });
    const sieve = (await r.list(cap)).get("sieve");
    assert.deepEqual([sieve.saved.holes, sieve.saved.lacksXattrs, warnings], ["many", true, 1]);
    assert.deepEqual([...sieve.saved.xattrs.keys()], ["a", "b"]);
    assert.match(messages.at(-1), /sieve': they are over 128 KiB together/);
    assert.deepEqual(await r.read(sieve), Deno.readFileSync(`${r.from}/sieve`));
  });

  await t.step("the runtime's own calls see less, and say what they leave out", async () => {
    await r.sh(`rm sieve sparse; touch "$(printf '\\351')"`);
    const { cap, messages } = await r.backup({ files: runtimeFiles });
    const top = await r.list(cap);
    assert.deepEqual([...top.keys()], ["d", "key", "pipe"]);
    assert.equal(top.get("key").saved.mtime, 981173106_123000000n);
    assert.match(messages.join(), /its name is not UTF-8.*links that are not UTF-8/);
  });
});

Deno.test("a file that changes while it is read", async (t) => {
  const text = "line\n".repeat(150_000);
  await using r = await rig({ log: text });
  const path = `${r.from}/log`;

  await t.step("is stored as it was opened, if it has only grown", async () => {
    const append = () => Deno.writeTextFile(path, "more\n", { append: true });
    const { cap, warnings } = await r.backup(r.interrupted(append));
    const stored = await r.read((await r.list(cap)).get("log"));
    assert.deepEqual([warnings, new TextDecoder().decode(stored) === text], [0, true]);
    assert.equal((await r.backup()).bytesSent, text.length + 5);
  });

  await t.step("is left out with a warning, if those bytes have changed", async () => {
    for (const change of [text.toUpperCase() + text, "short"]) {
      Deno.writeTextFileSync(path, text);
      const rewrite = r.interrupted(() => Deno.writeTextFile(path, change));
      const { cap, messages } = await r.backup({ ...rewrite, ignoresTimestamps: true });
      assert.deepEqual(messages, [`cannot backup file '${path}': it changed while being read`]);
      assert.equal((await r.list(cap)).size, 0);
    }
  });

  await t.step("and an abort links nothing", async () => {
    Deno.writeTextFileSync(path, text);
    const [stop, before] = [new AbortController(), await r.grid.tree.list(r.target)];
    const options = { ...r.interrupted(() => stop.abort("stop")), ignoresTimestamps: true };
    await assert.rejects(
      r.backup({ ...options, signal: stop.signal }),
      (error) => error === "stop",
    );
    const after = await r.grid.tree.list(r.target);
    assert.equal(after.children.get("Latest").readCap, before.children.get("Latest").readCap);
  });
});

Deno.test("what a backup is told to leave out", async (t) => {
  const tag = "Signature: 8a477f597d28d172789f06886806bc55\n";
  await using r = await rig({
    "cache/CACHEDIR.TAG": tag,
    "cache/a": "",
    "false/CACHEDIR.TAG": "no",
    "false/a": "",
    "build/a": "",
    "false/build/a": "",
  });
  const pathsIn = async (cap) => (await Array.fromAsync(pathsBelow(cap))).join(" ");
  async function* pathsBelow(cap, prefix = "") {
    for (const [name, { entry }] of await r.list(cap)) {
      if (entry.kind === "file") yield prefix + name;
      else yield* pathsBelow(entry.readCap, `${prefix}${name}/`);
    }
  }

  await t.step("a dry run changes nothing", async () => {
    const shares = r.grid.servers[0].shares.length;
    const { sent, cap } = await r.backup({ isDryRun: true });
    assert.deepEqual([sent, cap, r.grid.servers[0].shares.length], [[6, 5], undefined, shares]);
    assert.throws(() => Deno.statSync(r.grid.scratch.path("cache")));
  });

  await t.step("caches and paths", async () => {
    const { cap } = await r.backup({ excludes: { caches: true, paths: ["build"] } });
    assert.equal(await pathsIn(cap), "cache/CACHEDIR.TAG false/CACHEDIR.TAG false/a false/build/a");
  });

  await t.step("other file systems, whose mount points stay", async () => {
    const excludes = { otherFileSystems: true, names: ["[!np]*", "p[!t]*", "n[!u]*"] };
    const dev = await r.list((await r.backup({ source: "/dev", excludes })).cap);
    assert.equal((await r.list(dev.get("pts").entry.readCap)).size, 0);
    assert.partialDeepStrictEqual(dev.get("null").saved, {
      kind: "character-device",
      device: [1, 3],
    });
  });
});

Deno.test("a directory too large for one body of JSON is the same directory", async () => {
  await using r = await rig({ "\u{1f600}": "", "\uff5e": "", "z": "" });
  await r.sh("seq 1000 | xargs touch");
  const files = withXattrs(() => [["user.a", new Uint8Array(3300)]]);
  const { cap } = await r.backup({ files });
  const { children } = await r.grid.tree.list(rootAt(cap));
  assert(parseCap(cap).size > 4 << 20 && children.size === 1003);
  assert.equal(await r.grid.tree.makeDirectory(undefined, { format: "CHK", children }), cap);
});

Deno.test("a snapshot says how much it lacks, and does not push out the last complete one", async () => {
  await using r = await rig({ "a": "a", "d/e/b": long("b"), "d/skip": "" });
  const excludes = { names: ["skip"] };
  const counts = async ({ cap }) => {
    const { metadata } = await r.grid.tree.stat({ ...r.target, path: ["Latest"] });
    const top = savedTopOf(metadata, await r.grid.tree.list(rootAt(cap)));
    return [top.omitted, (await r.list(cap)).get("d").saved.omitted];
  };
  assert.deepEqual(await counts(await r.backup({ excludes })), [undefined, undefined]);

  // One goes before it is listed, and one after.
  await r.sh("touch d/e/late early");
  const open = async (directory) => {
    const [list, below] = [directory.list.bind(directory), directory.openDirectory.bind(directory)];
    directory.list = async () => {
      const names = await list();
      if (names.includes("early")) await r.sh("rm early");
      return names;
    };
    directory.openDirectory = async (name) => open(await below(name));
    return await directory;
  };
  const files = {
    isExact: true,
    openDirectory: async (path) => open(await localFiles().openDirectory(path)),
  };
  const onEvent = ({ type }) => type === "listed" && Deno.removeSync(`${r.from}/d/e/late`);
  assert.deepEqual(await counts(await r.backup({ excludes, files, onEvent })), [2, 1]);
  const verdicts = applyRules(
    await readArchives(r.grid.tree, r.target),
    { last: 1 },
    r.clock.now(),
  );
  assert.deepEqual(verdicts.map(({ reasons }) => reasons), [["newest-complete"], ["last"]]);

  // The same files and times as in the incomplete one.
  assert.deepEqual(await counts(await r.backup({ excludes })), [undefined, undefined]);
});

Deno.test("shares that go during a run, or from the way to the target, are noticed", async (t) => {
  await using r = await rig({ "a": long("a") }, { happy: 3 });
  const { tree, servers } = r.grid;
  const options = { target: { ...r.target, path: ["home"] }, rootName: "work:" };

  await t.step("what was sent is looked for before it is linked", async () => {
    const write = tree.write.bind(tree);
    tree.write = async (...args) => {
      const written = await write(...args);
      await r.lose(written.cap, servers.slice(1));
      return written;
    };
    for (const source of [r.from, { name: "dump", content: [new Uint8Array(999)] }]) {
      await assert.rejects(r.backup({ ...options, source }), /lost shares while the backup/);
    }
    tree.write = write;
    assert.deepEqual((await readArchives(tree, options.target)).snapshots, []);
    assert.equal((await r.backup(options)).warnings, 0);
  });

  await t.step("a root that cannot be repaired is a warning, with the command", async () => {
    await r.lose(r.target.root, [servers[0]]);
    tree.repair = () => Promise.reject(new TahoeError("io", "full"));
    const { warnings, messages } = await r.backup(options);
    delete tree.repair;
    assert.equal(warnings, 1);
    assert.match(messages[0], /root directory .* `tahoe check --repair --add-lease 'work:'`/);
  });

  await t.step("otherwise it is repaired", async () => {
    const { warnings, messages } = await r.backup(options);
    assert.equal(warnings, 0);
    assert.match(messages.join(), /root directory had lost shares, and is repaired/);
    servers[1].isDown = true;
    assert((await tree.list(r.target)).children.has("home"));
  });
});
