import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { toBase32 } from "../../core/base32.ts";
import { formatCap, parseCap, readOnlyOf } from "../../core/caps.ts";
import { targetOf } from "../../core/directory/target.ts";
import { netstring } from "../../core/netstring.ts";
import { createDirectory, createImmutableDirectory } from "../../node/files/directory/directory.ts";
import { createMutable, modifyMutable } from "../../node/files/mutable/file.ts";
import { readWhole } from "../../node/files/read.ts";
import { Blacklist } from "../../node/tree/blacklist.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { isComplete, isHealthy } from "../../node/upkeep/health.ts";
import { ReencodeJournal } from "../../node/upkeep/reencode/journal.ts";
import { reencode } from "../../node/upkeep/reencode/reencode.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { seededBytes } from "../support/bytes.ts";
import { flipping, LocalGrid } from "../support/local_grid.ts";
import { at, treeOf } from "../support/tree.ts";
import { localWeb } from "../web/support.ts";
import { callsOf, sharesOn } from "./support.ts";

const OLD = { needed: 1, happy: 2, total: 3 };
const NEW = { needed: 2, happy: 4, total: 4 };
/** They are slow to make, so every grid has the same. */
const KEYS = [];
const HASTY = { ...systemClock, after: (delay, action) => systemClock.after(delay / 20, action) };
const contentOf = (name: string) => seededBytes(name, 7000);
const linksTo = (targets) => Object.entries(targets).map(([name, target]) => [name, { target }]);

/** `gateway` has the old encoding, and `next` the new. */
async function changedGrid(from = OLD, to = NEW, servers = 4) {
  const grid = await LocalGrid.start(servers, from);
  const pool = grid.gateway.keys;
  let taken = 0;
  grid.gateway.keys = { take: () => KEYS[taken++] ??= pool.take() };
  return Object.assign(grid, {
    next: await grid.addGateway(to, { keys: grid.gateway.keys, clock: HASTY }),
    file: (name) => grid.put(contentOf(name)),
    folder: (targets) => createDirectory(grid.gateway, linksTo(targets)),
    frozen: (targets) => createImmutableDirectory(grid.gateway, linksTo(targets)),
    target: async (...where) => (await treeOf(grid.next).locate(at(...where))).target,
  });
}

async function run(grid, where, { gateway = grid.next, tree = treeOf(gateway), ...options } = {}) {
  const journal = new ReencodeJournal(grid.scratch.path("journal"), gateway);
  const place = await tree.locate(where.path ? where : at(where));
  const notices = [];
  for await (const event of reencode(gateway, tree, { place, journal, ...options })) {
    if (event.reason) notices.push(`${event.type} ${event.path.join("/")}: ${event.reason}`);
    if (event.type === "done") return { ...event.totals, notices: notices.sort() };
  }
}

async function encodingOf(grid, cap): Promise<string> {
  const health = await checkFile(grid.next, cap, { verify: true });
  assert(isHealthy(health) && isComplete(health), health.flaw);
  return `${health.best.needed}-of-${health.best.total}`;
}

/** Runs `action` once, before the first call that `matches`. Calls made meanwhile go through. */
function before(grid, matches, action) {
  let isArmed = true;
  for (const server of grid.servers) {
    server.fault = async (method, args, proceed) => {
      if (isArmed && matches(method, args)) await (isArmed = false, action());
      return await proceed();
    };
  }
}

const isWriteTo = (cap) => (method, [index]) =>
  method === "writeMutable" && index.toHex() === cap.storageIndex.toHex();

Deno.test("a whole tree is stored again, as a dry run foretells, and only once", async () => {
  await using grid = await changedGrid();
  const [a, b] = [await grid.file("a"), await grid.file("b")];
  const shared = await grid.frozen({ a, tiny: parseCap("URI:LIT:mzuwyzi") });
  const [first, last] = [await grid.frozen({ shared }), await grid.frozen({ shared, b })];
  const mutable = await createMutable(grid.gateway, contentOf("m"));
  const archives = await grid.folder({ first, last });
  const root = await grid.folder({ a, archives, latest: last, m: readOnlyOf(mutable) });
  await grid.tree.linkAll(at(archives), linksTo({ up: root, mutable }));

  const writes = callsOf(grid, /allocate|offer|write|Lease/);
  const dry = await run(grid, root, { isDryRun: true });
  assert.equal(callsOf(grid, /allocate|offer|write|Lease/), writes);
  const real = await run(grid, root);
  assert.deepEqual(real, dry);
  const { files, directories, links, skipped, notices } = real;
  assert.deepEqual([files, directories, links, skipped, notices], [3, 5, 4, 1, []]);

  for await (const { target, path } of treeOf(grid.next).walk(at(root))) {
    if (target.format !== "LIT") {
      assert.equal(await encodingOf(grid, target), "2-of-4", path.join());
    }
  }
  assert.deepEqual(await grid.target(root, "latest"), await grid.target(archives, "last"));
  assert.deepEqual(
    await grid.get(await grid.target(archives, "first", "shared", "a")),
    contentOf("a"),
  );
  assert.deepEqual(await grid.get(mutable), contentOf("m"));
  assert.deepEqual(await grid.get(a), contentOf("a"));

  const later = callsOf(grid, /allocate|offer|write/);
  const again = await run(grid, root);
  assert.deepEqual([again.files, again.directories, again.links, again.skipped], [0, 0, 0, 9]);
  assert.equal(callsOf(grid, /allocate|offer|write/), later);
});

Deno.test("every byte of a directory is kept, but for the caps that are swapped", async () => {
  await using grid = await changedGrid();
  const [cap, root] = [formatCap(await grid.file("a")), await grid.folder({})];
  const entry = (...fields) => netstring(concat(fields.map(netstring)));
  const entries = (cap, sealed) =>
    concat([
      entry("cafe\u0301", cap, sealed, '{"2":1.0,"1":NaN, "no-write":true}', "a fifth field"),
      entry("future", "ro.x-tahoe:future", "", '{"tahoe": {"linkmotime": 5.50}}'),
      entry("hidden", "URI:CHK:damaged", "", "{}"),
    ]);
  await modifyMutable(grid.gateway, root, () => entries(cap, ""));
  const frozen = { ...await grid.put(entries(cap, "")), isDirectory: true };
  const top = await grid.folder({ root, frozen });

  const { notices } = await run(grid, top);
  assert.deepEqual(notices.map((line) => line.split(":")[0]), [
    "kept frozen/future",
    "kept root/future",
  ]);
  const fresh = formatCap(await grid.target(root, "caf\xe9"));
  assert.match(fresh, /:2:4:7000$/);
  assert.deepEqual(
    await readWhole(grid.next, await grid.target(top, "frozen")),
    entries(fresh, ""),
  );
  const stored = await readWhole(grid.next, root);
  const sealedAt = Buffer.from(stored).indexOf(`${fresh},48:`) + fresh.length + 4;
  assert.deepEqual(stored, entries(fresh, stored.subarray(sealedAt, sealedAt + 48)));
});

Deno.test("what cannot be read or changed is named, and the rest goes on", async () => {
  await using grid = await changedGrid();
  const [good, lost, banned] = await Promise.all(["good", "lost", "banned"].map(grid.file));
  const [theirs, gone] = [await grid.folder({ good }), await grid.folder({})];
  const note = await createMutable(grid.gateway, contentOf("note"));
  const root = await grid.folder({
    banned,
    gone,
    note: readOnlyOf(note),
    snapshot: await grid.frozen({ good, lost }),
    theirs: readOnlyOf(theirs),
    unknown: targetOf({ readCap: "ro.future" }),
  });
  for (const server of grid.servers) {
    for (const [path] of [lost, gone].flatMap((cap) => sharesOn(server, cap))) {
      await server.disk.remove(path);
    }
    await server.open();
  }
  const list = grid.scratch.path("blacklist");
  await Deno.writeTextFile(list, `${toBase32(banned.storageIndex)} withdrawn\n`);
  const tree = new GridTree(grid.next, new Blacklist(list, systemClock));

  for (const isDryRun of [true, false]) {
    const { notices, failed, kept } = await run(grid, root, { tree, isDryRun });
    assert.deepEqual([failed, kept], [2, 4]);
    assert.match(
      notices.join("\n"),
      /^failed gone: it cannot be read.*\nfailed snapshot\/lost: it cannot be read.*\nkept banned: access.blacklist.*\nkept note: .*read cap\nkept theirs: .*read cap.*\nkept unknown: /,
    );
  }
  assert.equal((await grid.target(root, "snapshot", "good")).total, 4);
  assert.deepEqual(await grid.target(root, "snapshot", "lost"), lost);
  assert.deepEqual(await grid.target(theirs, "good"), good);
  assert.deepEqual(await grid.target(root, "banned"), banned);
});

Deno.test("a link is not swapped while a share of its new file fails to read back", async () => {
  await using grid = await changedGrid(NEW, { ...NEW, needed: 3 });
  const a = await grid.file("a");
  const root = await grid.folder({ a });
  const flip = flipping(2000);
  grid.servers[0].fault = (method, args, proceed) =>
    method === "read" && args[0].kind === "immutable" ? flip(method, args, proceed) : proceed();
  const { notices } = await run(grid, root);
  assert.match(notices.join("\n"), /^failed a: .*not healthy[^\n]*$/);
  assert.deepEqual(await grid.target(root, "a"), a);
  grid.servers[0].fault = undefined;
  assert.deepEqual((await run(grid, root)).notices, []);
  assert.equal(await encodingOf(grid, await grid.target(root, "a")), "3-of-4");
});

for (const by of ["next", "gateway"]) {
  for (const moment of ["upload", "swap"]) {
    // Through one gateway, changes take turns with the swap.
    if (by === "next" && moment === "swap") continue;
    Deno.test(`changes through "${by}" during the ${moment} are not undone`, async () => {
      await using grid = await changedGrid();
      const names = ["replaced", "unlinked", "renamed", "moved", "tagged"];
      const files = Object.fromEntries(
        await Promise.all(names.map(async (name) => [name, await grid.file(name)])),
      );
      const inner = await createDirectory(grid.next, linksTo(files));
      const root = await createDirectory(grid.next, linksTo({ inner }));
      const tree = treeOf(grid[by]);
      before(
        grid,
        moment === "swap" ? isWriteTo(inner) : (m) => /offer|allocate/.test(m),
        async () => {
          await tree.write(at(inner, "replaced"), [contentOf("other")]);
          await tree.remove(at(inner, "unlinked"));
          await tree.move(at(inner, "renamed"), at(inner, "new name"));
          await tree.move(at(inner, "moved"), at(root, "moved"));
          await tree.setMetadata(at(inner, "tagged"), { colour: "red" });
        },
      );
      assert.deepEqual((await run(grid, root)).notices, []);
      const found = {};
      for await (const { path, target, entry } of treeOf(grid.next).walk(at(root))) {
        if (target.isDirectory) continue;
        found[path.join("/")] = [target.total, await grid.get(target), entry.metadata.colour];
      }
      assert.deepEqual(found, {
        "moved": [4, contentOf("moved"), undefined],
        "inner/new name": [4, contentOf("renamed"), undefined],
        "inner/replaced": [4, contentOf("other"), undefined],
        "inner/tagged": [4, contentOf("tagged"), "red"],
      });
    });
  }
}

for (const change of ["unlink", "move"]) {
  Deno.test(`another gateway's ${change} that a swap overtakes still removes the link`, async () => {
    await using grid = await changedGrid();
    const source = await createDirectory(grid.next, linksTo({ a: await grid.file("a") }));
    const other = await grid.folder({});
    before(grid, isWriteTo(change === "move" ? other : source), async () => {
      assert.equal((await run(grid, source)).links, 1);
      // The write that was held up then cannot tell whether it got through.
      if (change === "unlink") throw new TahoeError("io", "no answer");
    });
    if (change === "move") await grid.tree.move(at(source, "a"), at(other, "a"));
    else await grid.tree.remove(at(source, "a"));
    assert.equal(await grid.target(source, "a"), undefined);
  });
}

for (const change of ["unlink", "rename"]) {
  Deno.test(`another gateway's ${change} that a swap builds on is not called a failure`, async () => {
    await using grid = await changedGrid();
    const [a, b] = [await grid.file("a"), await grid.file("b")];
    const root = await createDirectory(grid.next, linksTo({ a, b }));
    const other = await grid.addGateway(NEW);
    // Its first write is overtaken once it can be read, and its second before it has begun.
    const interruptions = new Map([
      [4, () => run(grid, root)],
      [5, () => treeOf(grid.next).setMetadata(at(root, "b"), { colour: "red" })],
    ]);
    let writes = 0;
    for (const server of other.roster.servers) {
      const ask = server.ask.bind(server);
      server.ask = (signal, request, size) =>
        ask(signal, (storage, signal) =>
          request(
            new Proxy(storage, {
              get: (_, method) => async (...args) => {
                if (method === "writeMutable") await interruptions.get(++writes)?.();
                return await storage[method](...args);
              },
            }),
            signal,
          ), size);
    }
    if (change === "unlink") await treeOf(other).remove(at(root, "a"));
    else await treeOf(other).move(at(root, "a"), at(root, "c"));
    assert(writes > 5);
    assert.equal(await grid.target(root, "a"), undefined);
  });
}

Deno.test("a run resumes within a snapshot, verifies again, and sends only what has been lost", async () => {
  await using grid = await changedGrid();
  const [a, b, c] = await Promise.all(["a", "b", "c"].map(grid.file));
  const root = await createDirectory(grid.next, linksTo({ top: await grid.frozen({ a, b, c }) }));
  const stop = new AbortController();
  const readable = (cap) => grid.servers.flatMap((server) => sharesOn(server, cap)).length;
  for (const server of grid.servers) {
    server.fault = (method, _, proceed) => {
      if (method !== "writeMutable") return proceed();
      stop.abort();
      throw new TahoeError("io", "too late");
    };
  }
  await assert.rejects(run(grid, root, { signal: stop.signal }), { name: "AbortError" });
  const journal = await Deno.readTextFile(grid.scratch.path("journal"));
  assert.doesNotMatch(journal, /URI:/);

  const { target: newA } = await treeOf(grid.next).write(undefined, [contentOf("a")]);
  const reads = new Set();
  for (const server of grid.servers) {
    for (const [path] of sharesOn(server, newA)) await server.disk.remove(path);
    await server.open();
    server.fault = (method, [share], proceed) => {
      if (method === "read" && share.kind === "immutable") reads.add(share.storageIndex.toHex());
      return proceed();
    };
  }
  assert.equal(readable(newA), 0);
  const top = await grid.target(root, "top");
  const { files, resumed, notices } = await run(grid, root);
  assert.deepEqual([files, resumed, notices], [3, 3, []]);
  const news = await Promise.all(["a", "b", "c"].map((name) => grid.target(root, "top", name)));
  const wasRead = (cap) => reads.has(cap.storageIndex.toHex());
  assert.deepEqual([top, a, b, c, ...news].map(wasRead), [
    true,
    true,
    false,
    false,
    true,
    true,
    true,
  ]);
  assert.deepEqual(await grid.get(await grid.target(root, "top", "a")), contentOf("a"));
  assert.throws(() => Deno.statSync(grid.scratch.path("journal")), Deno.errors.NotFound);
});

Deno.test("a damaged journal gives what was written to it, or nothing", async () => {
  await using grid = await LocalGrid.start(0);
  const path = grid.scratch.path("journal");
  const stored = "URI:CHK:new";
  await new ReencodeJournal(path, grid.gateway).add("old", stored);
  const line = await Deno.readFile(path);
  const read = async (bytes, gateway = grid.gateway) => {
    await Deno.writeFile(path, bytes);
    const journal = new ReencodeJournal(path, gateway);
    await journal.load();
    return journal.get("old");
  };
  assert.equal(await read(line, await grid.addGateway(NEW)), undefined);
  const damage = fc.tuple(fc.nat(line.length - 1), fc.nat(255), fc.uint8Array({ maxLength: 3000 }));
  await fc.assert(
    fc.asyncProperty(damage, async ([at, byte, noise]) => {
      assert.deepEqual(await read(line.with(at, byte)) ?? stored, stored);
      assert.deepEqual(await read(concat([noise, line.subarray(0, at), line])), stored);
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("a large directory is swapped in batches", async () => {
  await using grid = await changedGrid();
  const a = await grid.file("a");
  const links = Array.from({ length: 2500 }, (_, i) => [`name${i}`, { target: a }]);
  const root = await createDirectory(grid.next, links);
  const { files, links: swapped } = await run(grid, root);
  assert.deepEqual([files, swapped], [1, 2500]);
  assert.match((await checkFile(grid.next, root)).best.label, /^seq[2-4]-/);
});

Deno.test("a run of several days renews the leases of what it has not linked yet", async () => {
  await using grid = await changedGrid();
  let days = 0;
  const clock = { ...systemClock, now: () => Date.now() + days * 86_400_000 };
  const gateway = await grid.addGateway(NEW, {}, clock);
  const [a, b] = [await grid.file("a"), await grid.file("b")];
  const top = await grid.frozen({ a, later: await grid.frozen({ b }) });
  const root = await createDirectory(gateway, linksTo({ top }));
  const { target: newA } = await treeOf(gateway).write(undefined, [contentOf("a")]);
  const renewals = [];
  grid.servers[0].fault = (method, [index], proceed) => {
    if (method === "addLease" && index.toHex() === newA.storageIndex.toHex()) renewals.push(days);
    if (method === "addLease" && renewals.length > 0 && renewals.at(-1) === days) {
      if (index.toHex() !== newA.storageIndex.toHex()) days = 2;
    }
    return proceed();
  };
  await run(grid, root, { gateway });
  assert.deepEqual(renewals, [0, 2]);
});

Deno.test("a grid that cannot take the encoding stops the run early", async () => {
  await using grid = await changedGrid();
  const files = await Promise.all(
    Array.from({ length: 90 }, (_, i) => grid.put(seededBytes(`${i}`, 60))),
  );
  const root = await createDirectory(grid.next, linksTo({ ...files }));
  const gateway = await grid.addGateway({ ...NEW, happy: 5, total: 5 });
  const { notices } = await run(grid, root, { gateway, isDryRun: true });
  assert.match(notices.join(), /^failed : .*4 servers take new shares, and shares.happy needs 5$/);
  await assert.rejects(run(grid, root, { gateway }), /shares.happy needs 5/);
  grid.servers[0].fault = (method, _, proceed) =>
    /offer|allocate/.test(method) ? Promise.reject(new TahoeError("io", "broken")) : proceed();
  await assert.rejects(run(grid, root), /50 files in a row could not be stored/);
});

Deno.test("one link can be named, and the web API refuses what it could not change", async () => {
  await using web = await localWeb();
  const { grid } = web;
  const old = await grid.addGateway({ needed: 1, happy: 1, total: 1 });
  const { target: a } = await treeOf(old).write(undefined, [contentOf("a")]);
  const frozen = await createImmutableDirectory(old, linksTo({ a }));
  const root = await createDirectory(old, linksTo({ a, b: a, frozen }));
  const lines = (await web.ok("POST", `/uri/${formatCap(root)}/a?t=reencode`)).trim().split("\n");
  const { type, totals } = JSON.parse(lines.at(-1));
  assert.deepEqual([type, totals.files, totals.directories, totals.links], ["done", 1, 0, 1]);
  const { children } = await grid.tree.list(at(root));
  assert.deepEqual(["a", "b"].map((name) => children.get(name).target.total), [2, 1]);
  for (const path of [formatCap(a), formatCap(readOnlyOf(root)), `${formatCap(root)}/frozen/a`]) {
    assert.equal(await web.status("POST", `/uri/${path}?t=reencode`), 400);
  }
  assert.equal(await web.status("POST", `/uri/${formatCap(root)}/absent?t=reencode`), 404);
});

Deno.test("a tree that no repair can make survive a zone does so under a new encoding", async () => {
  await using grid = await changedGrid({ needed: 3, happy: 3, total: 3 }, {
    needed: 2,
    happy: 4,
    total: 4,
    surviveZones: 1,
  }, 5);
  grid.next.roster.setZones(new Map([..."aaabc"].map((zone, i) => [`server${i}`, zone])));
  const root = await grid.folder({ snapshot: await grid.frozen({ a: await grid.file("a") }) });
  assert.deepEqual((await run(grid, root)).notices, []);
  for (const zone of "abc") {
    grid.servers.forEach((server, i) => server.isDown = "aaabc"[i] === zone);
    assert.deepEqual(await grid.get(await grid.target(root, "snapshot", "a")), contentOf("a"));
  }
});

const encoding = (needed, total) => ({ needed, happy: Math.min(total, 4), total });

for (
  const [k, n, newK, newN] of [[1, 1, 2, 4], [2, 3, 3, 5], [3, 4, 4, 4], [3, 3, 2, 3], [3, 6, 2, 4]]
) {
  Deno.test(`a mutable file survives any cut of its way from ${k}-of-${n} to ${newK}-of-${newN}`, async () => {
    for (let allowed = 0, wasCut = true; wasCut; allowed++) {
      await using grid = await changedGrid(encoding(k, n), encoding(newK, newN));
      const cap = await createMutable(grid.gateway, contentOf("m"));
      const stop = new AbortController();
      let writes = 0;
      for (const server of grid.servers) {
        server.fault = (method, _, proceed) => {
          if (method !== "writeMutable" || ++writes <= allowed) return proceed();
          stop.abort();
          throw new TahoeError("io", "it has stopped");
        };
      }
      await run(grid, cap, { signal: stop.signal }).catch((e) =>
        assert.equal(e.name, "AbortError")
      );
      wasCut = stop.signal.aborted;
      for (const server of grid.servers) server.fault = undefined;
      assert.deepEqual(await grid.get(cap), contentOf("m"), `after ${allowed} writes`);
      // A repair leaves one version, even if the run is never resumed.
      if (allowed % 2) assert(isHealthy((await checkAndRepair(grid.gateway, cap)).after));
      const { failed, kept } = await run(grid, cap);
      assert.deepEqual([failed, kept], [0, Number(n > newN)]);
      assert.equal(await encodingOf(grid, cap), `${newK}-of-${Math.max(n, newN)}`);
      assert.deepEqual(await grid.get(cap), contentOf("m"));
    }
  });
}

Deno.test("a mutable file keeps its encoding while its shares are away, or have no room beside them", async () => {
  await using grid = await changedGrid(encoding(3, 4), { ...encoding(4, 4), happy: 3 });
  const cap = await createMutable(grid.gateway, contentOf("m"));
  grid.servers[0].isDown = true;
  assert.match((await run(grid, cap)).notices.join(), /^failed : .*does not answer/);
  grid.servers[0].isDown = false;
  let replaced = 0;
  for (const server of grid.servers) {
    server.fault = (method, [, write], proceed) => {
      if (method !== "writeMutable") return proceed();
      const [[shareNumber, { tests: [{ specimen }] }]] = write.changes;
      if (specimen.length === 0) throw new TahoeError("no-space", "it is full");
      replaced = Math.max(
        replaced,
        write.changes.get(shareNumber).writes[0].data[57] === 4 ? shareNumber : 0,
      );
      return proceed();
    };
  }
  assert.equal((await run(grid, cap)).failed, 1);
  assert.equal(replaced, 0, "only the share that the old version can spare");
  assert.equal(await encodingOf(grid, cap), "3-of-4");
  assert.deepEqual(await grid.get(cap), contentOf("m"));
});

Deno.test("another gateway's write to a mutable file outlives its re-encoding", async () => {
  await using grid = await changedGrid();
  const cap = await createMutable(grid.gateway, contentOf("m"));
  before(grid, isWriteTo(cap), () => grid.tree.write(at(cap), [utf8("newer")]));
  assert.deepEqual((await run(grid, cap)).notices, []);
  assert.equal(textOf(await grid.get(cap)), "newer");
  assert.equal(await encodingOf(grid, cap), "2-of-4");
});

Deno.test("a writer at work is left to finish", async () => {
  await using grid = await changedGrid(encoding(2, 3), encoding(3, 4));
  const cap = await createMutable(grid.gateway, contentOf("m"));
  const [begun, waited] = [Promise.withResolvers(), Promise.withResolvers()];
  const gateway = await grid.addGateway(encoding(3, 4), {
    clock: {
      ...HASTY,
      after: (ms, action) => HASTY.after(ms, ms === 250 ? resume(action) : action),
    },
  });
  const resume = (action) => () => (waited.resolve(), writing.then(action));
  let writes = 0;
  for (const server of grid.servers) {
    server.fault = async (method, _, proceed) => {
      if (method === "writeMutable" && [2, 3].includes(++writes)) {
        await (begun.resolve(), waited.promise);
      }
      return await proceed();
    };
  }
  const writing = grid.tree.write(at(cap), [utf8("newer")]);
  await begun.promise;
  const running = run(grid, cap, { gateway }).finally(waited.resolve);
  await waited.promise;
  assert.equal(writes, 3);
  assert.deepEqual((await running).notices, []);
  assert.equal(textOf(await grid.get(cap)), "newer");
});

async function cutAfterOneShare(grid, cap) {
  const stop = new AbortController();
  for (const server of grid.servers) {
    server.fault = (method, _, proceed) => {
      if (method !== "writeMutable") return proceed();
      if (stop.signal.aborted) throw new TahoeError("io", "it has stopped");
      return stop.abort() ?? proceed();
    };
  }
  await assert.rejects(run(grid, cap, { signal: stop.signal }), { name: "AbortError" });
  for (const server of grid.servers) server.fault = undefined;
}

Deno.test("a repair replaces the shares of a wider version that has lost", async () => {
  await using grid = await changedGrid(encoding(1, 1), encoding(3, 4));
  const cap = await createMutable(grid.gateway, contentOf("m"));
  await cutAfterOneShare(grid, cap);
  const stray = grid.servers.find(({ shares }) => shares.some((number) => number > 0));
  stray.fault = async (method, _, proceed) => {
    const answer = await proceed();
    return method === "readHeads"
      ? new Map([...answer].filter(([number]) => number === 0))
      : answer;
  };
  for (const text of ["newer", "newest"]) await grid.tree.write(at(cap), [utf8(text)]);
  stray.fault = undefined;
  const { before, after } = await checkAndRepair(grid.gateway, cap);
  assert.deepEqual([before.versions.length, after.versions.length], [2, 1]);
  assert.equal(textOf(await grid.get(cap)), "newest");
});

Deno.test("a large MDMF file is cut anew, also after a write that was cut off", async () => {
  await using grid = await changedGrid(encoding(2, 2), encoding(3, 4));
  const content = seededBytes("large", 2 ** 20 + 12_345);
  const cap = await createMutable(grid.gateway, content, { format: "MDMF" });
  await cutAfterOneShare(grid, cap);
  await checkAndRepair(grid.gateway, cap);
  assert.equal(await encodingOf(grid, cap), "2-of-4");
  assert.deepEqual((await run(grid, cap)).notices, []);
  assert.equal(await encodingOf(grid, cap), "3-of-4");
  assert.deepEqual(await grid.get(cap), content);
});
