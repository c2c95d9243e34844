// One storage directory, worked on in turn by Python Tahoe-LAFS's storage server and by ours.

import assert from "node:assert/strict";
import { concat } from "../../base/bytes.ts";
import { LEASE_SECONDS, storedSecret } from "../../core/containers/lease.ts";
import { systemDisk } from "../../node/storage/disk/system_disk.ts";
import { python } from "../support/python.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import {
  fileNumbered,
  inspect,
  leaseOf,
  openStore,
  START_SECONDS,
  TUB_ID,
} from "./disk_support.ts";

const PRELUDE = `
import os
from twisted.internet.task import Clock
from allmydata.storage import immutable_schema, mutable_schema
from allmydata.storage.common import storage_index_to_dir
from allmydata.storage.immutable import ShareFile
from allmydata.storage.lease import LeaseInfo
from allmydata.storage.mutable import MutableShareFile
from allmydata.storage.server import StorageServer
from allmydata.storage.shares import get_share_file

clock = Clock()
clock.advance(data["now"])
tub, enabler, content = bytes.fromhex(data["tub"]), bytes([9]) * 32, bytes.fromhex(data["content"])
server = StorageServer(data["directory"], tub, clock=clock)
index = lambda file: bytes([0] + [file] * 15)
secrets = lambda n: (bytes([n]) * 32, bytes([n + 100]) * 32)
path = lambda file: os.path.join(server.sharedir, storage_index_to_dir(index(file)), "0")
schema = lambda module, version: next(s for s in module.ALL_SCHEMAS if s.version == version)

def write(file, lease, writes, length=None):
    keys = (enabler, *secrets(lease))
    assert server.slot_testv_and_readv_and_writev(index(file), keys, {0: ([], writes, length)}, [])[0]

def upload(file):
    writer = server.allocate_buckets(index(file), *secrets(1), {0}, len(content))[1][0]
    writer.write(0, content)
    writer.close()

def describe(file):
    share = get_share_file(path(file))
    mutable = share.sharetype == "mutable"
    found = share.readv([(0, 10**6)])[0] if mutable else share.read_share_data(0, 10**6)
    owner = lambda l: next(
        n for n in range(20) if l.is_renew_secret(secrets(n)[0]) and l.is_cancel_secret(secrets(n)[1])
    )
    leases = sorted([owner(l), l.get_expiration_time()] for l in share.get_leases())
    assert not mutable or all(l.nodeid == tub for l in share.get_leases())
    return {"version": share._schema.version, "data": found.hex(), "leases": leases}

result = None
`;

const CONTENT = pattern(3000);
const DAY = 86400;
const expiry = (day) => START_SECONDS + day * DAY + LEASE_SECONDS;
const leasesFrom = (day, ...numbers) => numbers.map((number) => [number, expiry(day)]);

function inPython({ directory }, day, script) {
  const now = START_SECONDS + day * DAY;
  const data = { directory, now, tub: TUB_ID.toHex(), content: CONTENT.toHex() };
  return python(PRELUDE + script.replace(/^ {4}/gm, ""), data);
}

async function describe(store, number, kind) {
  const file = fileNumbered(store.storage, number);
  const { version, leases } = await inspect(systemDisk, store.pathOf(file, 0));
  const hashes = [...Array(20).keys()].map((n) => storedSecret(version, leaseOf(n).renew).toHex());
  return {
    version,
    data: (await file.read(kind, 0, 0, 10 ** 6)).toHex(),
    leases: leases.map((lease) => [hashes.indexOf(lease.renew.toHex()), lease.expiry]).sort(),
  };
}

Deno.test("containers of both versions pass from Python to us and back", async () => {
  await using store = await openStore();
  // Files 1 and 2 are immutable and 11 and 12 mutable, in versions 1 and 2.
  await inPython(
    store,
    0,
    `
    for version in (1, 2):
        share = ShareFile(path(version), len(content), True, schema=schema(immutable_schema, version))
        share.write_share_data(0, content)
        share.add_lease(LeaseInfo(0, *secrets(1), clock.seconds() + 31 * 86400, tub))
        slot = 10 + version
        os.makedirs(os.path.dirname(path(slot)))
        MutableShareFile(path(slot), schema=schema(mutable_schema, version)).create(tub, enabler)
        write(slot, 1, [(0, content + b"cut off")])
        write(slot, 1, [], len(content))
        for lease in range(2, 7):
            for file in (version, slot):
                server.add_lease(index(file), *secrets(lease))
        MutableShareFile(path(slot)).cancel_lease(secrets(2)[1])
  `,
  );
  store.clock.advance(DAY * 1000);
  const data = CONTENT.toHex();
  const edited = concat([CONTENT, new Uint8Array(2), pattern(500, 2)]);
  for (const version of [1, 2]) {
    const [immutable, mutable] = [version, 10 + version].map((n) => fileNumbered(store.storage, n));
    assert.deepEqual(await describe(store, version, "immutable"), {
      version,
      data,
      leases: leasesFrom(0, 1, 2, 3, 4, 5, 6),
    });
    assert.deepEqual(await describe(store, 10 + version, "mutable"), {
      version,
      data,
      leases: leasesFrom(0, 1, 3, 4, 5, 6),
    });
    assert.deepEqual((await immutable.allocate([0], CONTENT.length)).alreadyHave, new Set([0]));
    for (const lease of [6, 7, 8]) {
      for (const file of [immutable, mutable]) await file.addLease(leaseOf(lease));
    }
    await mutable.change({ 0: put(3002, pattern(500, 2)) });
    mutable.writeEnabler = new Uint8Array(32);
    await failsWith("unauthorized", mutable.change({ 0: put(0, "x") }));
  }

  const seen = await inPython(
    store,
    2,
    `
    result = [describe(file) for file in (1, 2, 11, 12)]
    for file in (11, 12):
        write(file, 9, [(3502, content)])
  `,
  );
  const leases = (
    ...old
  ) => [...leasesFrom(1, 1), ...leasesFrom(0, ...old), ...leasesFrom(1, 6, 7, 8)];
  assert.deepEqual(seen, [
    ...[1, 2].map((version) => ({ version, data, leases: leases(2, 3, 4, 5) })),
    ...[1, 2].map((version) => ({ version, data: edited.toHex(), leases: leases(3, 4, 5) })),
  ]);
  for (const version of [1, 2]) {
    assert.deepEqual(await describe(store, 10 + version, "mutable"), {
      version,
      data: edited.toHex() + data,
      leases: [...leases(3, 4, 5), ...leasesFrom(2, 9)],
    });
  }
  assert.deepEqual(store.logged, []);
});

Deno.test("our new containers equal Python's byte for byte, and Python can change them", async () => {
  await using store = await openStore();
  const [immutable, mutable] = [1, 2].map((n) => fileNumbered(store.storage, n));
  await immutable.upload(0, CONTENT);
  await mutable.change({ 0: put(0, CONTENT) });
  for (let lease = 2; lease <= 6; lease++) {
    for (const file of [immutable, mutable]) await file.addLease(leaseOf(lease));
  }
  const ours = [immutable, mutable].map((file) => Deno.readFileSync(store.pathOf(file, 0)).toHex());

  const theirs = await inPython(
    store,
    0,
    `
    upload(3)
    write(4, 1, [(0, content)])
    for lease in range(2, 7):
        for file in (3, 4):
            server.add_lease(index(file), *secrets(lease))
    result = [open(path(file), "rb").read().hex() for file in (3, 4)]
    clock.advance(86400)
    for file in (1, 2):
        for lease in (6, 7):
            server.add_lease(index(file), *secrets(lease))
    write(2, 7, [(3000, content)], 4000)
    server.allocate_buckets(index(5), *secrets(1), {0}, 100)[1][0].write(0, b"abandoned")
  `,
  );
  assert.deepEqual(ours, theirs);
  const leases = [...leasesFrom(0, 1, 2, 3, 4, 5), ...leasesFrom(1, 6, 7)];
  const data = CONTENT.toHex();

  assert.equal(store.files().filter((name) => name.includes("incoming")).length, 1);
  await using next = await openStore({ directory: store.directory });
  assert.equal(next.files().filter((name) => name.includes("incoming")).length, 0);
  assert.deepEqual(await describe(next, 1, "immutable"), { version: 2, data, leases });
  assert.deepEqual(await describe(next, 2, "mutable"), {
    version: 2,
    data: data + data.slice(0, 2000),
    leases,
  });
});
