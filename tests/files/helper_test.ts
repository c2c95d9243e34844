import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toBase32 } from "../../core/base32.ts";
import { systemClock as clock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { requireEncodable } from "../../node/files/helper/fetch.ts";
import { Helper } from "../../node/files/helper/helper.ts";
import { ABANDONED_MILLISECONDS, CHUNK_SIZE } from "../../node/files/helper/limits.ts";
import { HelperConnection } from "../../node/files/helper/connection.ts";
import { StagedFile } from "../../node/files/helper/staged_file.ts";
import { Staging } from "../../node/files/helper/staging.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { Local } from "../../node/foolscap/remote.ts";
import { identityOf, openTub } from "../foolscap/support.ts";
import { assertSameBytes, collect, seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const CLIENT = { needed: 2, happy: 3, total: 4, maxSegmentSize: 100_000 };
const CONTENT = seededBytes("helper", 4 * CHUNK_SIZE + 7);
const IDENTITY = identityOf(3);

/** A helper and its gateway on one tub. `onRead` stands between them, and `onUpload` around it. */
async function setUp({ reservedSpace = 0, gatewayClock = clock } = {}) {
  const stack = new AsyncDisposableStack();
  const grid = stack.use(await LocalGrid.start(4, CLIENT));
  const { tub } = stack.use(await openTub(IDENTITY));
  const staging = new Staging(grid.scratch.path("helper"), reservedSpace);
  const helperContext = await grid.addGateway(CLIENT);
  const helper = stack.use(new Helper(helperContext, staging));
  const hooks = { onRead: (_offset, read) => read(), onUpload: (upload) => upload() };
  const tapped = (reader) => ({
    release: () => reader.release(),
    call: (method, args, signal) =>
      method === "read_encrypted"
        ? hooks.onRead(args.offset, () => reader.call(method, args, signal))
        : reader.call(method, args, signal),
  });
  const service = new Local(helper.service.iface, {
    get_version: () => helper.service.handle("get_version", {}),
    async upload_chk(args) {
      const [present, target] = await helper.service.handle("upload_chk", args);
      const upload = ({ reader }) =>
        hooks.onUpload(() => target.handle("upload", { reader: tapped(reader) }));
      return [present, target && new Local(target.iface, { upload })];
    },
  });
  const furl = tub.register("helper", service);
  const log = (level, message) => level === "warning" && grid.logged.push(message);
  const connection = stack.use(
    new HelperConnection({ furl, tub, clock, random: Math.random, log }),
  );
  const gateway = await grid.addGateway(CLIENT, { helper: connection, clock: gatewayClock });
  return {
    grid,
    helper,
    helperContext,
    gateway,
    connection,
    staging,
    hooks,
    put: (signal?) => uploadImmutable(gateway, [CONTENT], signal),
    count: (name) => helper.counters()[`chk_upload_helper.${name}`],
    /** Cancels an upload once the helper has three chunks. */
    async breakOff() {
      const stop = new AbortController();
      hooks.onRead = (offset, read) => {
        if (offset < 3 * CHUNK_SIZE) return read();
        stop.abort();
        throw new TahoeError("unreachable", "the line dropped");
      };
      await assert.rejects(this.put(stop.signal), { name: "AbortError" });
      while (helper.activeCount > 0) await new Promise((resolve) => setTimeout(resolve, 5));
      hooks.onRead = (_offset, read) => read();
      return (await staging.list())[0].path;
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("a helper gives the cap of a direct upload, and takes a file only once", async () => {
  await using it = await setUp();
  const [cap, twin] = await Promise.all([it.put(), it.put()]);
  assertSameBytes(await it.grid.get(cap), CONTENT);
  const leases = () => it.grid.servers.flatMap((s) => s.calls.filter((c) => c === "addLease"));
  const before = leases().length;
  assert.deepEqual([twin, await it.put()], [cap, cap]);
  assert.equal(leases().length - before, 4);
  assert.deepEqual([it.count("fetched_bytes"), await it.staging.list()], [CONTENT.length, []]);
  assert.deepEqual(await it.grid.put(CONTENT), cap);
  assert.doesNotMatch(it.grid.logged.join(), /helper/);
});

const DAMAGE = {
  "nothing": [(bytes) => bytes, 2],
  "a torn end": [(bytes) => bytes.subarray(0, bytes.length - 1000), 1],
  "a hole of zeros": [(bytes) => bytes.fill(0, CHUNK_SIZE + 4096, CHUNK_SIZE + 8192), 1],
  "a flipped first byte": [(bytes) => (bytes[0] ^= 1, bytes), 0],
};
for (const [name, [damage, spared]] of Object.entries(DAMAGE)) {
  Deno.test(`a broken upload resumes, after ${name} in what is on disk`, async () => {
    await using it = await setUp();
    const path = await it.breakOff();
    const staged = Deno.readFileSync(path);
    assert(!Buffer.from(staged).includes(Buffer.from(CONTENT.subarray(0, 16))));
    Deno.writeFileSync(path, damage(staged));
    const cap = await it.put();
    assert.equal(it.count("fetched_bytes"), (3 - spared) * CHUNK_SIZE + CONTENT.length);
    assert.deepEqual([it.count("resumes"), it.count("encoded_bytes")], [+!!spared, CONTENT.length]);
    assertSameBytes(await it.grid.get(cap), CONTENT);
    assert.doesNotMatch(it.grid.logged.join(), /another key/);
  });
}

Deno.test("abandoned ciphertext is removed, unless it is in use", async () => {
  await using it = await setUp();
  const path = await it.breakOff();
  const left = async (time) => (await it.staging.sweep(time), (await it.staging.list()).length);
  const later = Date.now() + ABANDONED_MILLISECONDS;
  assert.equal(await left(later - 60_000), 1);
  {
    using _ = await it.staging.claim(path, 1);
    assert.equal(await left(later + 60_000), 1);
  }
  assert.equal(await left(later + 60_000), 0);
});

for (const answers of [true, false]) {
  Deno.test(`wrong shares never give a cap, if the helper ${answers ? "answers" : "fails"}`, async () => {
    await using it = await setUp();
    it.hooks.onRead = async (offset, read) => {
      const pieces = await read();
      if (offset === CHUNK_SIZE) pieces[0][5] ^= 1;
      return pieces;
    };
    it.hooks.onUpload = async (upload) => {
      const results = await upload();
      if (answers) return results;
      throw new TahoeError("io", "it crashed");
    };
    const cap = await it.put();
    assertSameBytes(await it.grid.get(cap), CONTENT);
    assert.match(it.grid.logged.join(), /another key/);
    assert.notEqual(toBase32(cap.storageIndex), toBase32(it.helper.uploads[0].storageIndex));
    assert.deepEqual(await it.put(), cap);
    it.connection.helper = () => Promise.resolve(undefined);
    assert.deepEqual(await it.put(), cap, "with the helper down");
  });
}

Deno.test("a helper that counts shares of other bytes is not believed", async () => {
  await using it = await setUp();
  const right = await it.put();
  const offer = { si: right.storageIndex };
  const answer = await it.helper.service.handle("upload_chk", offer);
  for (const { disk } of it.grid.servers) {
    for (const path of [...disk.files().keys()]) await disk.remove(path);
  }
  it.hooks.onRead = async (_, read) => (await read()).map((piece) => piece.fill(0));
  const cap = await it.put();
  assert.notDeepEqual(cap, right);
  it.helper.service.handle = () => answer;
  assertSameBytes(await it.grid.get(await it.put()), CONTENT);
});

Deno.test("a helper with no room is passed by", async () => {
  await using it = await setUp({ reservedSpace: 2 ** 60 });
  const cap = await it.put();
  assertSameBytes(await it.grid.get(cap), CONTENT);
  assert.match(it.grid.logged.join(), /goes directly: the helper has no room/);
  assert.deepEqual(await it.grid.put(CONTENT), cap);
});

Deno.test("a helper that goes silent is passed by", async () => {
  const gatewayClock = new ManualClock();
  await using it = await setUp({ gatewayClock });
  it.hooks.onUpload = () => (gatewayClock.advance(3_600_000), new Promise(() => {}));
  assertSameBytes(await it.grid.get(await it.put()), CONTENT);
  assert.match(it.grid.logged.join(), /goes directly: no word in/);
  assert.match(it.grid.logged.join(), /lost the helper, so uploads go directly: no word in/);
  assert.match(it.connection.lastError, /^no word in/);
  while (!await it.connection.helper()) await new Promise((resolve) => setTimeout(resolve, 20));
});

Deno.test("a staged file gives back its own bytes or fails, whatever is damaged", async () => {
  await using scratch = new Scratch();
  const [path, index] = [scratch.path("staged"), seededBytes("index", 16)];
  const sizes = fc.integer({ min: 1, max: 2 * CHUNK_SIZE + 1 });
  const segmentSizes = fc.integer({ min: 5000, max: 2 * CHUNK_SIZE });
  await fc.assert(
    fc.asyncProperty(sizes, segmentSizes, fc.nat(), async (size, segmentSize, position) => {
      using file = await StagedFile.open(path, index, { size, segmentSize, needed: 1, total: 1 });
      await file.clear();
      for (let chunk = 0; chunk < file.chunkCount; chunk++) {
        await file.write(
          chunk,
          CONTENT.subarray(chunk * CHUNK_SIZE).slice(0, file.lengthOf(chunk)),
        );
      }
      assertSameBytes(await collect(file.segments()), CONTENT.subarray(0, size));
      const bytes = Deno.readFileSync(path);
      bytes[position % bytes.length] ^= 1;
      Deno.writeFileSync(path, bytes);
      await assert.rejects(collect(file.segments()), { kind: "corrupt" });
    }),
    { seed: 8, numRuns: 15 },
  );
});

Deno.test("encodings that are impossible or too large are refused", () => {
  const usual = { size: 2 ** 30, needed: 3, total: 10, segmentSize: 3 * 2 ** 18 };
  requireEncodable(usual, 7);
  for (
    const odd of [{ size: 0 }, { needed: 0 }, { total: 2 }, { total: 257 }, { segmentSize: 4 }]
  ) {
    assert.throws(() => requireEncodable({ ...usual, ...odd }, 1), { kind: "malformed" });
  }
  for (const odd of [{ segmentSize: 3 }, { segmentSize: 3 * 2 ** 24 }, { size: 2 ** 50 }]) {
    assert.throws(() => requireEncodable({ ...usual, ...odd }, 7), { kind: "too-large" });
  }
});

for (const knows of ["the helper", "the gateway"]) {
  Deno.test(`an upload through a helper survives a zone, when only ${knows} has the rule`, async () => {
    await using it = await setUp();
    const context = knows === "the helper" ? it.helperContext : it.gateway;
    context.roster.setZones(new Map([..."aaab"].map((zone, i) => [`server${i}`, zone])));
    context.client.surviveZones = 1;
    const cap = await it.put();
    assert.equal(it.count("encoded_bytes"), CONTENT.length);
    for (const server of it.grid.servers.slice(0, 3)) server.isDown = true;
    assertSameBytes(await it.grid.get(cap), CONTENT);
  });
}
