import assert from "node:assert/strict";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { capOfKey } from "../../config/files/directories_file.ts";
import { formatCap, readOnlyOf } from "../../core/caps.ts";
import { parseHeader } from "../../core/chk/layout.ts";
import { extensionHash, markKeyOf } from "../../core/hashes.ts";
import { toBase32 } from "../../core/base32.ts";
import { DeclaredDirectories } from "../../node/files/declared/directories.ts";
import { findMark, markIndexOf } from "../../node/files/declared/mark.ts";
import { acceptLoss, surveyMutable } from "../../node/files/mutable/file.ts";
import { generateKey } from "../../node/files/mutable/key_pool.ts";
import { rootsOf } from "../../node/services/roots.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";
import { LocalGrid, LocalServer } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const privateKey = await generateKey();
const cap = capOfKey(privateKey);
const SHARES = { needed: 2, happy: 3, total: 3 };
const UNSURE = /cannot tell whether the directory "work" exists/;
const LOST = (error) =>
  error.kind === "unrecoverable" && /"work" has existed.*another name/.test(error.hint);

/** A gateway as it is compiled from the repository, with no memory unless it is given `seen`. */
async function gatewayOf(grid: LocalGrid, options: Record<string, unknown> = {}) {
  const { readOnly, exists, jobClock, ahead = 0, shares = SHARES, ...rest } = options;
  const clock = { ...systemClock, now: () => Date.now() + ahead };
  const files = await grid.addGateway(shares, {}, clock);
  const saved = [];
  const directories = files.declared = new DeclaredDirectories({
    ...files,
    clock: jobClock ?? clock,
  }, {
    seen: [],
    saveSeen: (seen) => Promise.resolve(void saved.push(...seen)),
    absentIntroducers: () => [],
    patienceMilliseconds: 0,
    ...rest,
  });
  const own = readOnly ? readOnlyOf(cap) : cap;
  directories.declare([{
    name: "work",
    cap: own,
    privateKey: readOnly || exists ? undefined : privateKey,
    servers: exists ? undefined : new Map(grid.servers.map(({ name }) => [name, name])),
  }]);
  const [tree, root] = [new GridTree(files), formatCap(own)];
  return {
    files,
    directories,
    saved,
    names: async () => [...(await tree.list({ root, path: [] })).children.keys()].sort(),
    link: (name) => tree.link({ root, path: [name] }, { readCap: "URI:LIT:mfrgg" }),
    roots: () => rootsOf({ directory: grid.scratch.folder, upkeep: { aliases: [] } }, directories),
  };
}

const holds = async (server) =>
  (await server.store.listShares("mutable", cap.storageIndex)).length > 0;
const holdersIn = async (grid) =>
  (await Promise.all(grid.servers.map(async (one) => await holds(one) ? [one] : []))).flat();

/** Gives the servers empty disks. The result brings the old ones of those that it is given back. */
async function empty(servers: LocalServer[]) {
  const old = new Map(servers.map((server) => [server, server.disk]));
  for (const server of servers) {
    server.disk = new LocalServer("").disk;
    await server.open();
  }
  return async (which = servers) => {
    for (const server of which) {
      server.disk = old.get(server);
      await server.open();
    }
  };
}

Deno.test("the first use creates it, whatever that use is, and marks every server", async () => {
  const births = new Set();
  for (const use of ["names", "link", "check", "roots"]) {
    await using grid = await LocalGrid.start(5, SHARES);
    const gateway = await gatewayOf(grid, { jobClock: new ManualClock() });
    await (use === "check" ? checkFile(gateway.files, cap) : gateway[use]("a"));
    assert.equal((await checkFile(grid.gateway, cap, { verify: true })).verdict, "healthy", use);
    assert.deepEqual([...(await findMark(grid.gateway, cap)).values()], Array(5).fill(true));
    assert.deepEqual(gateway.saved, [toBase32(cap.storageIndex)]);
    if (use !== "link") births.add((await surveyMutable(grid.gateway, cap)).best.prefix.toHex());
  }
  // Or two creators' shares would mix into no readable version.
  assert.equal(births.size, 1);
});

Deno.test("nothing is created until the whole grid has answered", async (t) => {
  await using grid = await LocalGrid.start(5, SHARES);
  const refuses = async (gateway, why) => {
    await assert.rejects(
      gateway.link("a"),
      (error) => UNSURE.test(error.message) && why.test(error.hint),
    );
    assert.match((await gateway.roots())[0].problem, UNSURE);
    assert.deepEqual(await holdersIn(grid), []);
  };

  await t.step("a server is down, or fails one of the two questions", async () => {
    for (const failing of ["readHeads", "listShares"]) {
      grid.servers[4].fault = (method, _, proceed) =>
        method === failing ? Promise.reject(new TahoeError("io", "its disk fails")) : proceed();
      await refuses(await gatewayOf(grid), /no answer from server4;/);
    }
    Object.assign(grid.servers[4], { fault: undefined, isDown: true });
    await refuses(await gatewayOf(grid), /no answer from server4;/);
    grid.servers[4].isDown = false;
  });

  await t.step("an introducer is down, or has told of too few", async () => {
    await refuses(await gatewayOf(grid, { absentIntroducers: () => ["in"] }), /the introducer in/);
    await refuses(await gatewayOf(grid, { shares: { happy: 6 } }), /5 servers are known/);
  });

  await t.step(
    "a declared server has not been heard of; at the start it is waited for",
    async () => {
      const [hasty, patient] = [
        await gatewayOf(grid),
        await gatewayOf(grid, { patienceMilliseconds: 60_000 }),
      ];
      for (const { files } of [hasty, patient]) files.roster.remove("server0");
      await refuses(hasty, /no answer from server0;/);
      const names = patient.names();
      await waitFor("a first look", () => grid.servers[1].calls.at(-1) === "listShares");
      patient.files.roster.set(grid.servers[0].entry);
      assert.deepEqual(await names, []);
    },
  );
});

Deno.test("a directory that existed is never made again", async (t) => {
  await using grid = await LocalGrid.start(5, SHARES);
  const first = await gatewayOf(grid);
  await first.link("kept");
  const holders = await holdersIn(grid);
  const isLost = async (gateway) => {
    const before = await holdersIn(grid);
    await assert.rejects(gateway.names(), LOST);
    await assert.rejects(gateway.link("new"), LOST);
    assert.equal((await checkFile(gateway.files, cap)).verdict, "lost");
    assert.deepEqual((await gateway.roots()).map(({ name }) => name), ["directory/work"]);
    assert.deepEqual(await holdersIn(grid), before);
  };

  await t.step("a new gateway needs only enough shares", async () => {
    holders[0].isDown = true;
    assert.deepEqual(await (await gatewayOf(grid)).names(), ["kept"]);
    holders[0].isDown = false;
  });

  await t.step("starting afresh is not offered while a server may have it", async () => {
    const isAway = (error) => /"work" has existed/.test(error.hint) && !/afresh/.test(error.hint);
    const gateway = await gatewayOf(grid, { exists: true });
    for (const away of [grid.servers, holders.slice(1)]) {
      for (const server of grid.servers) server.isDown = away.includes(server);
      await assert.rejects(gateway.names(), isAway);
    }
    await assert.rejects(gateway.names(), /found 1 good share,/);
    for (const server of grid.servers) server.isDown = false;

    // Servers that it has not heard of.
    const [unaware, alone] = [
      await gatewayOf(grid, { seen: first.saved }),
      await gatewayOf(grid, { exists: true }),
    ];
    for (const { name } of holders.slice(1)) unaware.files.roster.remove(name);
    for (const { name } of grid.servers) alone.files.roster.remove(name);
    for (const each of [unaware, alone]) await assert.rejects(each.names(), isAway);
  });

  await t.step("a mark is left, on a server that never had a share", async () => {
    const restore = await empty(holders);
    await isLost(await gatewayOf(grid));
    await isLost(await gatewayOf(grid, { readOnly: true }));
    await restore();
  });

  await t.step("one share is left, and no mark", async () => {
    const restore = await empty(grid.servers.filter((server) => server !== holders[0]));
    holders[0].fault = (method, _, proceed) => method === "listShares" ? [] : proceed();
    await isLost(await gatewayOf(grid));
    holders[0].fault = undefined;
    await restore();
  });

  await t.step("nothing is left but a gateway's memory, or the grid file's word", async () => {
    const restore = await empty(grid.servers);
    await isLost(first);
    await isLost(await gatewayOf(grid, { exists: true }));
    const restarted = await gatewayOf(grid, { seen: first.saved });
    await isLost(restarted);
    // It tells the servers, and so the gateways that come after it.
    await using _job = restarted.directories.start();
    await waitFor(
      "the mark",
      async () => [...(await findMark(grid.gateway, cap)).values()].every(Boolean),
    );
    await isLost(await gatewayOf(grid));
    await restore();
    assert.deepEqual(await restarted.names(), ["kept"]);
  });
});

Deno.test("a read-only gateway waits for another to create it, and takes note when one has", async () => {
  await using grid = await LocalGrid.start(3, SHARES);
  const reader = await gatewayOf(grid, { readOnly: true });
  await assert.rejects(reader.names(), /"work" has not been created yet/);
  assert.deepEqual(await reader.roots(), []);
  assert.deepEqual(grid.servers.flatMap(({ shares }) => shares), []);
  await (await gatewayOf(grid)).link("a");
  await using _job = reader.directories.start();
  await waitFor("the note", () => reader.saved.length > 0);
  assert.deepEqual(await reader.names(), ["a"]);
});

Deno.test("the mark is a sound share, is renewed, and is given to a server that returns empty", async () => {
  await using grid = await LocalGrid.start(3, SHARES);
  const clock = new ManualClock();
  const { files, directories, link } = await gatewayOf(grid, { jobClock: clock });
  await link("a");
  const [server, storageIndex] = [grid.servers[0], markIndexOf(cap)];
  const address = { kind: "immutable", storageIndex, shareNumber: 0 };
  const share = await server.store.read(address, 0, new Uint8Array(4096));
  const start = parseHeader(share).extension + 4;
  const facts = {
    needed: 1,
    total: 1,
    size: 69,
    extensionHash: extensionHash(share.subarray(start)),
  };
  assert.equal(
    (await grid.get({ format: "CHK", readKey: markKeyOf(cap.readKey), storageIndex, ...facts }))
      .length,
    69,
  );

  await using job = directories.start();
  const after = async (milliseconds) => {
    const rests = () => waitFor("the job", () => job.status.dueAt > clock.now());
    await rests();
    server.calls.length = 0;
    clock.advance(milliseconds);
    await rests();
    return server.calls;
  };
  await after(15_000);
  assert.ok(!(await after(15_000)).includes("addLease"));
  assert.ok((await after(3_600_000)).includes("addLease"));
  await empty([server]);
  files.roster.remove(server.name);
  files.roster.set(server.entry);
  await after(15_000);
  assert.deepEqual(await server.store.listShares("immutable", storageIndex), [0]);
});

Deno.test("a creation that is cut off at any write is finished by the next gateway", async () => {
  for (let allowed = 0; allowed < 6; allowed++) {
    await using grid = await LocalGrid.start(4, SHARES);
    let writes = 0;
    for (const server of grid.servers) {
      server.fault = (method, _, proceed) => {
        if (method === "writeMutable") writes++;
        if (writes > allowed) throw new TahoeError("io", "the gateway has died");
        return proceed();
      };
    }
    await assert.rejects((await gatewayOf(grid)).link("a"), TahoeError);
    for (const server of grid.servers) server.fault = undefined;
    const next = await gatewayOf(grid, { ahead: 5000 });
    await next.link("b");
    assert.deepEqual(await next.names(), ["b"]);
    assert.equal((await checkFile(next.files, cap)).verdict, "healthy");
  }
});

Deno.test("gateways that start together lose no link", async () => {
  const race = async (seed) => {
    await using grid = await LocalGrid.start(5, SHARES);
    const delays = seededBytes(`race ${seed}`, 4096).values();
    for (const server of grid.servers) {
      server.fault = async (_method, _, proceed) => {
        await new Promise((resolve) => setTimeout(resolve, (delays.next().value ?? 0) % 8));
        return await proceed();
      };
    }
    // Their clocks differ, and so may their encodings and the servers that they prefer.
    const other = seed % 2
      ? SHARES
      : { needed: 1, happy: 2, total: 4, preferredServers: ["server3"] };
    const gateways = await Promise.all(
      [{}, { ahead: -9000, shares: other }, { ahead: 9000 }].map((each) => gatewayOf(grid, each)),
    );
    await Promise.all(gateways.map((gateway, i) => gateway.link(`by ${i}`)));
    for (const gateway of gateways) {
      assert.deepEqual(await gateway.names(), ["by 0", "by 1", "by 2"], `seed ${seed}`);
    }
  };
  await Promise.all(Array.from({ length: 8 }, (_, seed) => race(seed)));
});

Deno.test("if it is created twice, the first wins, and what the second holds is not dropped in silence", async () => {
  await using grid = await LocalGrid.start(6, SHARES);
  const preferring = (...ids) => ({ ...SHARES, preferredServers: ids.map((i) => `server${i}`) });
  await (await gatewayOf(grid, { shares: preferring(0, 1, 2) })).link("old");
  const restore = await empty(grid.servers);
  const second = await gatewayOf(grid, { ahead: 1000, shares: preferring(3, 4, 5) });
  for (const name of ["a", "b", "c"]) await second.link(name);
  const other = await gatewayOf(grid);

  await restore(grid.servers.slice(0, 1));
  for (const gateway of [second, other]) {
    await assert.rejects(gateway.link("d"), /created a second time/);
  }
  await restore(grid.servers.slice(1, 3));
  assert.deepEqual(await other.names(), ["old"]);
  await assert.rejects(second.names(), /created a second time/);
  assert.notEqual((await checkFile(second.files, cap)).verdict, "healthy");

  for (const server of grid.servers.slice(0, 3)) server.isDown = true;
  assert.deepEqual(await second.names(), ["a", "b", "c"]);
  for (const server of grid.servers) server.isDown = false;
  assert.equal(await acceptLoss(second.files, cap), true);
  assert.deepEqual(await second.names(), ["old"]);
});
