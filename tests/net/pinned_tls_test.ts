import assert from "node:assert/strict";
import { generateKeyPairSync, sign } from "node:crypto";
import { connect, createServer } from "node:tls";
import * as fc from "fast-check";
import { concat, NO_BYTES, randomBytes, textOf, utf8 } from "../../base/bytes.ts";
import { parseSelfSigned } from "../../core/certificate.ts";
import { isKind } from "../../base/errors.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { Flight, MESSAGE, serverProofIn } from "../../node/net/tls/handshake.ts";
import { startNativeTls } from "../../node/net/tls/native_tls.ts";
import { type Pin, provenCertificate, startPinnedTls } from "../../node/net/tls/pinned_tls.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { buildCertificate, der, pemOf, withPaddedLength } from "./certificates.ts";
import { certificateOf, IDENTITY, locationAt, newKey } from "./support.ts";

const KEY = IDENTITY.privateKeyPem;
const OTHER_KEY = newKey();
const V1 = buildCertificate({ version: 1, key: KEY });
const V3 = buildCertificate({ version: 3, key: KEY });
const { keyHash, tubId } = parseSelfSigned(V1);

/** A real TLS server that shows `certificate`, signs with `key`, and keeps what it is sent. */
async function openMock(certificate: Uint8Array, key: string, requestCert = false) {
  const ports = new Ports();
  const location = locationAt(ports.take());
  const seen = { text: "", clientCertificate: NO_BYTES };
  const options = { cert: pemOf(certificate), key, requestCert, rejectUnauthorized: false };
  const server = createServer(options, (socket) => {
    if (requestCert) seen.clientCertificate = new Uint8Array(socket.getPeerCertificate().raw);
    socket.on("error", () => {}).on("data", (bytes) => {
      seen.text += bytes;
      socket.end("HTTP/1.1 204 OK\r\n\r\n");
    });
  });
  await new Promise<void>((resolve) => server.listen(location.port, LOOPBACK, resolve));
  return {
    location,
    seen,
    async addLease() {
      const storage = new HttpStorage({ location, keyHash, swissnum: "secret" }, dialDirect);
      const lease = { renew: randomBytes(32), cancel: randomBytes(32) };
      await storage.addLease(randomBytes(16) as never, lease).finally(() => storage.close());
    },
    async [Symbol.asyncDispose]() {
      await new Promise((resolve) => server.close(resolve));
      ports[Symbol.dispose]();
    },
  };
}

Deno.test("the holder of a version 1 certificate is believed, connection after connection", async () => {
  await using mock = await openMock(V1, KEY);
  for (let i = 0; i < 3; i++) await mock.addLease();
  assert.equal(mock.seen.text.match(/Authorization: Tahoe-LAFS c2VjcmV0/g)?.length, 3);
});

Deno.test("a mock with the pinned version 1 certificate but another key gets no request", async () => {
  await using mock = await openMock(V1, OTHER_KEY);
  await assert.rejects(mock.addLease(), { kind: "unauthorized", message: /not signed by the key/ });
  assert.equal(mock.seen.text, "");

  // The mock is a real threat: the runtime alone is taken in by it.
  const naive = connect(
    { ...mock.location, rejectUnauthorized: false },
    () => naive.write("hello"),
  );
  await new Promise((resolve, reject) => naive.on("close", resolve).on("error", reject).resume());
  assert.equal(mock.seen.text, "hello");
});

Deno.test("a mock whose certificate names the pinned key, unsigned by it, gets no request", async () => {
  const forged = buildCertificate({ version: 1, key: KEY, signer: OTHER_KEY });
  await using mock = await openMock(forged, OTHER_KEY);
  await assert.rejects(mock.addLease(), { kind: "unauthorized", message: /key that it names/ });
  assert.equal(mock.seen.text, "");
});

Deno.test("an honest server with another key gets no request", async () => {
  await using mock = await openMock(buildCertificate({ version: 3, key: OTHER_KEY }), OTHER_KEY);
  await assert.rejects(mock.addLease(), { kind: "unauthorized", message: /not the pinned one/ });
  assert.equal(mock.seen.text, "");
});

Deno.test("a tub ID pins the whole certificate, and a client can show its own", async () => {
  await using mock = await openMock(V1, KEY, true);
  const own = buildCertificate({ version: 3, key: OTHER_KEY });
  const identity = { certificatePem: pemOf(own), privateKeyPem: OTHER_KEY };
  const start = async (pin: Pin) =>
    startPinnedTls(await dialDirect(mock.location), { pin, identity });
  await assert.rejects(start({ tubId: parseSelfSigned(V3).tubId }), { kind: "unauthorized" });
  assert.equal(mock.seen.clientCertificate.length, 0);

  const stream = await start({ tubId });
  await stream.write(utf8("hello"));
  const answer = new Uint8Array(12);
  await stream.read(answer);
  stream.close();
  assert.equal(textOf(answer), "HTTP/1.1 204");
  assert.deepEqual(mock.seen.clientCertificate, own);
});

// No TLS library will serve the handshakes below, so they are written out.

const hex = (text: string) => Uint8Array.fromHex(text);
function vector(width: number, ...parts: Uint8Array[]) {
  const content = concat(parts);
  return concat([hex(content.length.toString(16).padStart(2 * width, "0")), content]);
}
const message = (type: number, ...parts: Uint8Array[]) =>
  concat([Uint8Array.of(type), vector(3, ...parts)]);
const record = (...parts: Uint8Array[]) => concat([hex("160303"), vector(2, ...parts)]);

function serverMessages(clientRandom: Uint8Array, certificate: Uint8Array, key: string) {
  const random = new Uint8Array(32).fill(5);
  const point = generateKeyPairSync("x25519").publicKey.export({ type: "spki", format: "der" });
  const parameters = concat([hex("03001d"), vector(1, point.subarray(-32))]);
  const signature = sign("sha256", concat([clientRandom, random, parameters]), key);
  return [
    message(2, hex("0303"), random, hex("00c02f00"), vector(2, hex("00170000"))),
    message(11, vector(3, vector(3, certificate))),
    message(12, parameters, hex("0401"), vector(2, signature)),
    message(14),
  ];
}

/** Whether the client goes on with the handshake after the server's first flight. */
async function goesOn(flightFor: (clientRandom: Uint8Array) => Uint8Array): Promise<boolean> {
  const flight = Promise.withResolvers<Uint8Array>();
  const end = Promise.withResolvers<null>();
  let writes = 0;
  let reads = 0;
  const error = await startPinnedTls({
    write(bytes) {
      if (++writes === 1) flight.resolve(flightFor(bytes.slice(11, 43)));
      else end.resolve(null);
      return Promise.resolve(bytes.length);
    },
    read: (into) =>
      reads++ > 0 ? end.promise : flight.promise.then((bytes) => (into.set(bytes), bytes.length)),
    close: () => end.resolve(null),
  }, { pin: { keyHash } }).then(() => assert.fail("the handshake cannot finish"), (error) => error);
  assert.equal(isKind(error, "unauthorized"), writes === 1, error.message);
  return writes > 1;
}

Deno.test("the client says nothing more after a first flight that proves nothing", async (t) => {
  const showing = (certificate: Uint8Array, key: string) => (random: Uint8Array) =>
    record(...serverMessages(random, certificate, key));
  assert.ok(await goesOn(showing(V3, KEY)));
  assert.ok(await goesOn(showing(V1, KEY)));

  const edited = (edit: (messages: Uint8Array[]) => Uint8Array) => (random: Uint8Array) =>
    edit(serverMessages(random, V1, KEY));
  const oddV3 = buildCertificate({ version: 3, key: KEY, extra: [der(0x05)] });
  const forgedV3 = buildCertificate({ version: 3, key: KEY, signer: OTHER_KEY });
  const flights = {
    "version 3 with another key": showing(V3, OTHER_KEY),
    "version 3 signed by another key": showing(forgedV3, OTHER_KEY),
    "version 3 encoded anew, badly": showing(withPaddedLength(V3), OTHER_KEY),
    "version 3 badly encoded by its owner, with another key": showing(oddV3, OTHER_KEY),
    "a replay of another session": () => showing(V1, KEY)(new Uint8Array(32)),
    "a resumed session": edited(([hello]) => concat([record(hello), hex("140303000101")])),
    "no key exchange": edited(([hello, chain, , done]) => record(hello, chain, done)),
    "two key exchanges": edited(([a, b, c, d]) => record(a, b, c, c, d)),
    "two certificates": edited(([a, b, c, d]) => record(a, b, b, c, d)),
    "bytes after the end": edited((messages) => record(...messages, hex("00"))),
  };
  for (const [name, flight] of Object.entries(flights)) {
    await t.step(name, async () => assert.equal(await goesOn(flight), false));
  }
});

Deno.test("a flight means the same however it is cut, and damage never yields another proof", async () => {
  const random = randomBytes(32);
  const client = new Flight(MESSAGE.clientHello);
  client.add(record(message(1, hex("0303"), random)));
  const content = concat(serverMessages(random, V1, KEY));
  const proofIn = (bytes: Uint8Array, size: number) => {
    const server = new Flight(MESSAGE.serverHelloDone);
    for (let at = 0; at < bytes.length; at += size) server.add(bytes.subarray(at, at + size));
    const proof = serverProofIn(client, server);
    provenCertificate(proof);
    return proof;
  };
  const expected = proofIn(record(content), 1e6);
  const place = fc.integer({ min: 1, max: content.length - 1 });
  await fc.assert(
    fc.property(place, place, place, fc.integer({ min: 1, max: 255 }), (cut, size, at, mask) => {
      const bytes = concat([record(content.subarray(0, cut)), record(content.subarray(cut))]);
      assert.deepEqual(proofIn(bytes, size), expected);
      bytes[at] ^= mask;
      try {
        assert.deepEqual(proofIn(bytes, size), expected);
      } catch (error) {
        if (!isKind(error, "unauthorized", "unreachable")) throw error;
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("a certificate that is changed, cut or lengthened anywhere is refused", async () => {
  assert.deepEqual([V1, V3].map((bytes) => parseSelfSigned(bytes).version), [1, 3]);
  const refused = (bytes: Uint8Array) =>
    assert.throws(() => parseSelfSigned(bytes), { kind: "unauthorized" });
  refused(withPaddedLength(V3));
  refused(concat([V3, hex("00")]));
  for (let at = 0; at < V3.length; at++) {
    refused(V3.subarray(0, at));
    refused(V3.with(at, V3[at] ^ (1 << at % 8)));
  }
  await fc.assert(fc.property(fc.uint8Array(), (bytes) => refused(der(0x30, bytes))), { seed: 1 });
});

Deno.test("a later connection is believed only with the proved certificate and its key", async () => {
  const proved = certificateOf(IDENTITY);
  const reissued = buildCertificate({ version: 3, key: KEY });
  const cases = [[proved.der, KEY], [proved.der, OTHER_KEY], [V1, OTHER_KEY], [reissued, KEY]];
  const believed = [];
  for (const [certificate, key] of cases) {
    await using mock = await openMock(certificate, key);
    const start = startNativeTls(await dialDirect(mock.location), proved);
    believed.push(await start.then((stream) => (stream.close(), true), () => false));
  }
  assert.deepEqual(believed, [true, false, false, false]);
});
