import assert from "node:assert/strict";
import { formatNurl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { randomBytes } from "../../base/bytes.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { HttpsPool } from "../../node/net/http/https_pool.ts";
import { UPLOAD_IDLE_MILLISECONDS } from "../../node/storage/limits.ts";
import { systemDisk } from "../../node/storage/disk/system_disk.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { authorizationOf, secretHeaders } from "../../node/storage/http/headers.ts";
import { ALLOCATE } from "../../node/storage/http/messages.ts";
import { IDENTITY } from "../net/support.ts";
import { python } from "../support/python.ts";
import { newLease, pattern, Shares } from "./conformance.ts";
import { openServer, SWISSNUM } from "./http_support.ts";

const PYTHON_CLIENT = `
from allmydata.storage.http_client import *
from hyperlink import DecodedURL
from twisted.internet import reactor
from twisted.internet.defer import ensureDeferred

async def code_of(call):
    try:
        await call
    except ClientException as error:
        return error.code

async def main():
    factory = StorageClientFactory({"tcp": "tcp"}, None)
    client = await factory.create_storage_client(DecodedURL.from_text(data), reactor)
    general, fixed = StorageClientGeneral(client), StorageClientImmutables(client)
    mutable = StorageClientMutables(client)
    one, two, upload, renew, cancel = b"1" * 16, b"2" * 16, b"u" * 20, b"r" * 32, b"c" * 32
    share = bytes(range(251)) * 4000

    assert (await general.get_version())[b"application-version"].startswith(b"tahoe")
    assert await code_of(general.add_or_renew_lease(one, renew, cancel)) == 404
    made = await fixed.create(one, {0, 1}, len(share), upload, renew, cancel)
    assert (made.already_have, made.allocated) == (set(), {0, 1})
    progress = await fixed.write_share_chunk(one, 0, upload, 10, share[10:])
    assert not progress.finished and [(r.start, r.stop) for r in progress.required.ranges()] == [(0, 10)]
    assert await code_of(fixed.write_share_chunk(one, 0, b"wrong", 0, share)) == 401
    assert await code_of(fixed.write_share_chunk(one, 0, upload, 10, b"other")) == 409
    assert (await fixed.write_share_chunk(one, 0, upload, 0, share[:10])).finished
    assert [await code_of(fixed.abort_upload(one, n, upload)) for n in (0, 1, 1)] == [405, None, 404]
    assert await fixed.list_shares(one) == {0}
    assert await fixed.read_share_chunk(one, 0, 5, 2 ** 30) == share[5:]
    assert await fixed.read_share_chunk(one, 0, len(share), 1) == b""
    assert await code_of(fixed.read_share_chunk(one, 1, 0, 1)) == 404
    await general.add_or_renew_lease(one, b"R" * 32, cancel)
    assert [await code_of(fixed.advise_corrupt_share(one, n, "bad")) for n in (0, 1)] == [None, 404]

    def change(enabler, tests, content):
        vectors = {3: TestWriteVectors(tests, [WriteVector(0, content)])}
        return mutable.read_test_write_chunks(two, enabler, renew, cancel, vectors, [ReadVector(1, 2)])
    assert await change(b"w" * 32, [], share) == ReadTestWriteResult(True, {})
    failed = await change(b"w" * 32, [TestVector(0, 1, b"x")], b"no")
    assert failed == ReadTestWriteResult(False, {3: [share[1:3]]})
    assert await code_of(change(b"W" * 32, [], b"no")) == 401
    assert await mutable.list_shares(two) == {3}
    assert await mutable.read_share_chunk(two, 3, 0, 2 ** 30) == share
    await mutable.advise_corrupt_share(two, 3, "bad")
    return "done"

def finish(outcome):
    global result
    result = outcome if isinstance(outcome, str) else outcome.getTraceback()
    reactor.stop()
reactor.callWhenRunning(lambda: ensureDeferred(main()).addBoth(finish))
reactor.run()
`;

Deno.test("Python's client uses every route of a server that adopted Python's node.pem", async () => {
  const pem = await python<string>(`
    from foolscap.api import Tub
    result = Tub().getCertData().decode()
  `);
  const [certificatePem] = /-+BEGIN CERTIFICATE[^]+?END CERTIFICATE-+/.exec(pem)!;
  const privateKeyPem = pem.replace(certificatePem, "");
  await using server = await openServer({ certificatePem, privateKeyPem });
  assert.equal(await python(PYTHON_CLIENT, formatNurl(server.nurl)), "done");
  assert.match((await server.storage.version()).application, /^tahoe/);
});

Deno.test("a wrong swissnum is refused, even under a large body", async () => {
  await using server = await openServer();
  const storage = new HttpStorage({ ...server.nurl, swissnum: `${SWISSNUM}x` }, dialDirect);
  const writes = [{ offset: 0, data: new Uint8Array(3_000_000) }];
  await assert.rejects(new Shares(storage).change({ 0: { tests: [], writes } }), {
    kind: "unauthorized",
  });
  storage.close();
  assert.deepEqual(server.disk.files(), []);
});

Deno.test("each mistake in a request gets its status", async () => {
  await using server = await openServer();
  const { location, keyHash } = server.nurl;
  const pool = new HttpsPool({ location, pin: { keyHash }, dial: dialDirect });
  const status = (method, path, headers = [], body = undefined) =>
    pool.ask(
      {
        method,
        target: `/storage/v1/${path}`,
        headers: [["Authorization", authorizationOf(SWISSNUM)], ...headers],
        body: body && [body],
      },
      (answer) => Promise.resolve(answer.status),
      { isRepeatable: false },
    );
  const file = `immutable/${toBase32(randomBytes(16))}`;
  const upload = secretHeaders({ upload: randomBytes(32) });
  const secrets = [...upload, ...secretHeaders(newLease())];
  const allocate = ALLOCATE.encode({ shareNumbers: [0], size: 4 });
  const patch = (range, size) =>
    status("PATCH", `${file}/0`, [...upload, ["Content-Range", range]], pattern(size));
  const heads = (size) => status("GET", `${file.slice(2)}/shares`, [["X-Tahoe-Head-Size", size]]);
  const cases = [
    [404, () => status("GET", "nothing")],
    [404, () => status("GET", `immutable/${"b".repeat(26)}/shares`)],
    [405, () => status("PUT", "version")],
    [406, () => status("GET", "version", [["Accept", "text/html"]])],
    [400, () => status("GET", "version", upload)],
    [400, () => status("POST", file, upload, allocate)],
    [400, () => status("POST", file, secrets, pattern(9))],
    [413, () => status("POST", file, secrets, new Uint8Array(100_000))],
    [415, () => status("POST", file, [...secrets, ["Content-Type", "text/plain"]], allocate)],
    [404, () => patch("bytes 0-3/*", 4)],
    [200, () => status("POST", file, secrets, allocate)],
    [416, () => patch("bytes 3-0/*", 4)],
    [400, () => patch("bytes 0-3/*", 3)],
    [413, () => patch("bytes 0-4/*", 5)],
    [201, () => patch("bytes 0-3/4", 4)],
    [200, () => status("GET", `${file}/0`)],
    [416, () => status("GET", `${file}/0`, [["Range", "bytes=1-"]])],
    [400, () => status("GET", `${file}/256`)],
    [413, () => status("PUT", `${file}/1`, secretHeaders(newLease()), pattern(32_769))],
    [200, () => heads("8192")],
    [413, () => heads("8193")],
    [400, () => heads("-1")],
  ] as const;
  try {
    for (const [expected, ask] of cases) assert.equal(await ask(), expected, String(ask));
  } finally {
    pool.close();
  }
});

Deno.test("an abandoned upload is reclaimed, and a restart costs no request", async () => {
  await using server = await openServer();
  const shares = new Shares(server.storage);
  const writer = await shares.writer(0, 100);
  await writer.write(0, [pattern(50)]);
  assert.equal(server.disk.files().length, 1);
  server.disk.clock.advance(UPLOAD_IDLE_MILLISECONDS);
  await assert.rejects(writer.write(50, [pattern(50)]), { kind: "not-found" });
  assert.deepEqual(server.disk.files(), []);
  await shares.upload(0, pattern(100, 2));
  await server.port.restart();
  assert.deepEqual(await shares.read("immutable", 0), pattern(100, 2));
});

Deno.test("the last write is not acknowledged unless its sync succeeds", async () => {
  const open = async (path, mode) => {
    const file = await systemDisk.open(path, mode);
    file.sync = () => Promise.reject(Object.assign(new Error("full"), { code: "ENOSPC" }));
    return file;
  };
  await using server = await openServer(IDENTITY, { disk: { ...systemDisk, open } });
  const shares = new Shares(server.storage);
  const writer = await shares.writer(0, 10);
  await assert.rejects(writer.write(0, [pattern(10)]), { kind: "no-space" });
  await assert.rejects(writer.close());
  assert.deepEqual(await shares.list("immutable"), []);
});
