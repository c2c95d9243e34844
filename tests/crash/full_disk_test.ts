import assert from "node:assert/strict";
import { join } from "node:path";
import { createMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { Grid, runOk } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { mountTmpfs } from "./tmpfs.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const [FIRST, SECOND] = [1, 2].map((seed) => seededBytes(seed, 300_000));

async function fillAndFree({ put, create, replace, get, fill, free, files }): Promise<void> {
  const [kept, mutable] = [await put(FIRST), await create(FIRST)];
  const before = await files();
  await fill();
  for (const write of [() => put(SECOND), () => create(SECOND), () => replace(mutable, SECOND)]) {
    await assert.rejects(write, (error) => {
      assert.match(`${error.message} ${error.hint}`, /full|space|room/i);
      return true;
    });
  }
  for (const cap of [kept, mutable]) assertSameBytes(await get(cap), FIRST);
  await free();
  assert.deepEqual(await files(), before, "a refused write left a file");
  await replace(mutable, SECOND);
  for (const cap of [await put(SECOND), await create(SECOND), mutable]) {
    assertSameBytes(await get(cap), SECOND);
  }
}

Deno.test("a full disk in memory refuses cleanly, and recovers", async () => {
  await using grid = await LocalGrid.start(1, { ...SHARES, maxSegmentSize: 2 ** 17 });
  const [{ disk }] = grid.servers;
  await fillAndFree({
    put: (content) => grid.put(content),
    create: (content) => createMutable(grid.gateway, content),
    replace: (cap, content) => replaceMutable(grid.gateway, cap, content),
    get: (cap) => grid.get(cap),
    fill: () => disk.capacity = 0,
    free: () => disk.capacity = 2 ** 30,
    files: () => [...disk.files().keys()].sort(),
  });
});

Deno.test("a full file system refuses cleanly, and recovers without a restart", async () => {
  await using grid = new Grid();
  await using mount = await mountTmpfs(grid);
  const disk = mount.path;

  const storage = { storage_dir: disk, reserved_space: 0 };
  await grid.addServer({ settings: { storage } });
  const gateway = await grid.addGateway({ shares: SHARES });
  async function send(route: string, body: Uint8Array) {
    const response = await gateway.fetch(route, { method: "PUT", body });
    if (!response.ok) throw new Error(await response.text());
    return await response.text();
  }
  await fillAndFree({
    put: (content) => send("uri", content),
    create: (content) => send("uri?format=MDMF", content),
    replace: (cap, content) => send(`uri/${cap}`, content),
    get: async (cap) => await (await gateway.fetch(`uri/${cap}`)).bytes(),
    fill: mount.fill,
    free: mount.free,
    files: async () => (await runOk(["find", join(disk, "shares"), "-type", "f"])).text,
  });
});
