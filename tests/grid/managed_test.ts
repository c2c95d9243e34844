import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readAnnouncement } from "../../config/files/server_entry.ts";
import { utf8 } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { formatCertificate, parseCertificate } from "../../core/grid_certificate.ts";
import { permittedUntil, signCertificate } from "../../core/grid_certificate.ts";
import { nodeIdOf, nodeKeyOf } from "../../core/node_key.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { createMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { Roster } from "../../node/grid/roster.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { FURL } from "../config/support.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";

const keyOf = (name) => nodeKeyOf(seededBytes(name, 32));
const idOf = (name) => nodeIdOf(keyOf(name).publicKey);
const MANAGER = keyOf("manager");
const certify = (name, expires, by = MANAGER) =>
  signCertificate(by, keyOf(name).publicKey, expires);
const CONTENT = seededBytes("managed", 10_000);

Deno.test("new shares go only to servers whose certificate is valid now", async () => {
  const client = { needed: 1, happy: 2, total: 6 };
  await using grid = await LocalGrid.start(7, client);
  const start = Date.now();
  let now = start;
  const certificates = [
    [certify("server0", start - 1), certify("server0", start + 2000)],
    [certify("server1", start + 2000)],
    [certify("server2", start + 1000)],
    [certify("server3", start)],
    [certify("server0", start + 2000)],
    [certify("server5", start + 2000, keyOf("stranger"))],
    [],
  ];
  const roster = new Roster({
    connect: ({ nickname }) => grid.serverNamed(nickname).connect(),
    preferred: [],
    gridManagers: [keyOf("another manager").publicKey, MANAGER.publicKey],
    clock: { ...systemClock, now: () => now },
    random: Math.random,
    log() {},
  });
  using _ = { [Symbol.dispose]: () => roster.close() };
  grid.servers.forEach(({ entry, name }, i) =>
    roster.set({ ...entry, id: idOf(name), nickname: name, certificates: certificates[i] })
  );
  const managed = await grid.addGateway(client, { roster });
  const gainers = async (action) => {
    const before = grid.servers.map(({ shares }) => shares.length);
    await action();
    return grid.servers.flatMap(({ shares }, i) => shares.length > before[i] ? [i] : []);
  };
  const put = (seed) => uploadImmutable(managed, [seededBytes(seed, 100)]);
  const create = () => createMutable(managed, CONTENT, { format: "SDMF" });
  assert.deepEqual(await gainers(() => put(1)), [0, 1, 2]);
  assert.deepEqual(await gainers(create), [0, 1, 2]);
  now += 1000;
  assert.deepEqual(await gainers(() => put(2)), [0, 1]);

  // Files that are on uncertified servers alone can be read, repaired and changed.
  const setDown = (isDown) => grid.servers.slice(0, 4).forEach((server) => server.isDown = isDown);
  setDown(true);
  const thin = await grid.addGateway({ ...client, total: 3 });
  const caps = [
    await uploadImmutable(thin, [CONTENT]),
    await createMutable(thin, CONTENT, { format: "SDMF" }),
  ];
  setDown(false);
  grid.servers[6].isDown = true;
  await roster.revive();
  for (const cap of caps) {
    assertSameBytes(await grid.get(cap, undefined, managed), CONTENT);
    const gained = await gainers(() => checkAndRepair(managed, cap));
    assert(gained.length > 0 && gained.every((i) => i < 2), String(gained));
  }
  await replaceMutable(managed, caps[1], utf8("changed"));
  setDown(true);
  assertSameBytes(await grid.get(caps[1], undefined, thin), utf8("changed"));

  setDown(false);
  now += 1000;
  for (const attempt of [() => put(3), create]) {
    await assert.rejects(attempt, { kind: "unhappy", hint: /certificate is valid for 7/ });
  }
});

Deno.test("no change to a certificate makes it last longer or fit another server", async () => {
  const text = formatCertificate(certify("server", 1_900_000_000_000));
  const until = (text, id = idOf("server")) =>
    permittedUntil({ id, certificates: [parseCertificate(text)] }, [MANAGER.publicKey]);
  assert.deepEqual([until(text), until(text, idOf("other"))], [1_900_000_000_000, -Infinity]);
  assert.equal(until(text.replace("2030-", "2031-")), -Infinity);
  await fc.assert(
    fc.property(fc.nat(text.length), fc.nat(3), fc.string({ maxLength: 3 }), (at, cut, debris) => {
      try {
        assert(until(text.slice(0, at) + debris + text.slice(at + cut)) <= 1_900_000_000_000);
      } catch (error) {
        assert.equal(error.kind, "malformed", error);
      }
    }),
    { seed: 8, numRuns: 300 },
  );
});

Deno.test("a server that announces rubbish for certificates can still be read from", async () => {
  await fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      const fields = { "anonymous-storage-FURL": FURL, "grid-manager-certificates": value };
      const { server } = readAnnouncement(idOf("server"), fields);
      assert.equal(permittedUntil(server, [MANAGER.publicKey]), -Infinity);
    }),
    { seed: 8, numRuns: 200 },
  );
});
