// Damage that has been found is remembered until it is mended, and finding it loses nothing.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { type GridNode, gridTest } from "../support/grid.ts";
import {
  bringBack,
  check,
  crashAndRestart,
  mkdir,
  put,
  shareFilesOf,
  TWO_OF_THREE as shares,
} from "./durability_support.ts";

async function corruptShare(gateway: GridNode, server: GridNode, cap: string): Promise<void> {
  const [path] = await shareFilesOf(server, cap);
  await gateway.cliOk(["debug", "corrupt-share", path]);
}

async function assertOneCorrupt(gateway: GridNode, cap: string, ...flags: string[]): Promise<void> {
  const { code, results } = await check(gateway, cap, ...flags);
  assert.deepEqual([results["count-shares-good"], results["count-corrupt-shares"]], [2, 1]);
  assert.equal(code, 2);
}

/** The repair has to claim success, and a verification to bear it out. Returns what that found. */
async function assertRepairs(gateway: GridNode, cap: string, ...flags: string[]) {
  const repair = await check(gateway, cap, "--repair", ...flags);
  assert.deepEqual([repair["repair-attempted"], repair["repair-successful"]], [true, true]);
  const { code, results } = await check(gateway, cap, "--verify");
  assert.equal(results["count-happiness"], 3, "servers with a good share of their own");
  assert.deepEqual([repair.code, code, results.verdict, results.margin], [0, 0, "healthy", 1]);
  return results;
}

/** With no server free, that can only be by replacing the damaged shares where they are. */
async function assertMends(gateway: GridNode, cap: string, ...flags: string[]): Promise<void> {
  assert.equal((await assertRepairs(gateway, cap, ...flags))["count-corrupt-shares"], 0);
  const { code, results } = await check(gateway, cap);
  assert.deepEqual([code, results["count-corrupt-shares"]], [0, 0]);
}

function untilScrubbed(server: GridNode): Promise<void> {
  return server.daemon.waitFor("the scrub", () => existsSync(server.path("storage/scrub.json")));
}

gridTest("damaged shares on three servers of three", async (grid, step) => {
  const servers = await grid.addServers(3);
  const gateway = await grid.addGateway({ shares });
  // The scrub then rests for days, so it is the checks that find what follows.
  await Promise.all(servers.map(untilScrubbed));
  const makers = {
    file: (seed) => put(gateway, seededBytes(seed, 100_000)),
    directory: () => mkdir(gateway),
  };

  for (const [kind, make] of Object.entries(makers)) {
    await step(`an empty share of a ${kind} is replaced on its server`, async () => {
      const cap = await make("emptied");
      Deno.truncateSync((await shareFilesOf(servers[0], cap))[0]);
      await assertMends(gateway, cap, "--verify");
    });

    await step(`a plain check finds a share of a ${kind} that is cut short`, async () => {
      const cap = await make("cut");
      const [path] = await shareFilesOf(servers[0], cap);
      Deno.truncateSync(path, Deno.statSync(path).size - 100);
      const { code, results } = await check(gateway, cap, "--add-lease");
      assert.deepEqual([code, results["count-shares-good"]], [2, 2]);
      assert.ok(servers[0].daemon.log().includes(path));
      await assertMends(gateway, cap, "--add-lease");
    });

    await step(`a flipped bit in a ${kind} is remembered until it is mended`, async () => {
      const cap = await make("flipped");
      await corruptShare(gateway, servers[0], cap);
      await assertOneCorrupt(gateway, cap, "--verify");
      await assertOneCorrupt(gateway, cap);
      await crashAndRestart(grid, gateway);
      await assertOneCorrupt(gateway, cap);
      await assertMends(gateway, cap);
    });
  }

  await step("storing a file again replaces its shares that are cut short", async () => {
    const content = seededBytes("cut twice", 700_000);
    const cap = await put(gateway, content);
    for (const server of servers.slice(1)) {
      Deno.truncateSync((await shareFilesOf(server, cap))[0], 2000);
    }
    const { code, results } = await check(gateway, cap, "--add-lease");
    assert.deepEqual([code, results["count-shares-good"]], [3, 1]);
    assert.equal(await put(gateway, content), cap);
    assertSameBytes((await gateway.cliOk(["get", cap])).stdout, content);
    assert.equal((await check(gateway, cap, "--verify")).code, 0);
  });

  await step("a server that is emptied while it runs takes its shares back", async () => {
    const caps = [await makers.file("emptied server"), await makers.directory()];
    Deno.removeSync(servers[0].path("storage/shares"), { recursive: true });
    for (const cap of caps) await assertMends(gateway, cap);
    assert.match(servers[0].daemon.log(), /shares had gone/);
  });

  const content = seededBytes("large", 6_000_000);
  const large = await put(gateway, content);
  const assertReadable = async () =>
    assertSameBytes((await gateway.cliOk(["get", large])).stdout, content);
  // No gateway reads this one, so only its server can know of its damage.
  const unread = await makers.file("unread");
  await corruptShare(gateway, servers[0], unread);
  // In the first segment and the fourth.
  for (const [i, offset] of [100_000, 2_000_000].entries()) {
    const [path] = await shareFilesOf(servers[i], large);
    const bytes = Deno.readFileSync(path);
    bytes[offset] ^= 1;
    Deno.writeFileSync(path, bytes);
  }
  await assertReadable();
  await Promise.all(
    servers.slice(0, 2).map(async (server) => {
      await server.stop();
      Deno.removeSync(server.path("storage/scrub.json"));
      await server.configure({ storage: { "scrub.rate": "100MB" } });
      await server.start();
      await untilScrubbed(server);
      assert.match(server.daemon.log(), /is corrupt/);
    }),
  );
  await bringBack(grid, servers);

  await step("the scrub leaves readable a file with two damaged shares", assertReadable);

  await step("a plain check counts what the scrub found, and a repair mends it", async () => {
    await assertOneCorrupt(gateway, unread);
    await assertMends(gateway, unread);
  });

  await step("the file with two damaged shares is mended from their good blocks", async () => {
    const { code, results } = await check(gateway, large);
    assert.equal(results["count-corrupt-shares"], 2);
    assert.notEqual(code, 0);
    await assertMends(gateway, large);
    await assertReadable();
  });
});

gridTest("a share that Python's server cannot replace is made up for", async (grid) => {
  const servers = await grid.addServers(3, { by: "python" });
  const gateway = await grid.addGateway({ shares });
  const content = seededBytes("on Python", 100_000);
  const cap = await put(gateway, content);
  await corruptShare(gateway, servers[0], cap);
  await assertOneCorrupt(gateway, cap, "--verify");
  await assertOneCorrupt(gateway, cap);
  await assertRepairs(gateway, cap);
  await servers[1].kill();
  assertSameBytes((await gateway.cliOk(["get", cap])).stdout, content);
});
