import assert from "node:assert/strict";
import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { loadIdentity } from "../../config/identity/identity.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { formatFurl } from "../../core/addresses.ts";
import { parseSelfSigned } from "../../core/certificate.ts";
import { issueCertificate } from "../../core/issue_certificate.ts";
import { Scratch } from "../support/executable.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";
import { FURL, SERVER } from "./support.ts";

Deno.test("a node's identity", async (t) => {
  await using scratch = new Scratch();
  const read = (name) => Deno.readTextFileSync(scratch.path(name));
  const write = (name, text) => Deno.writeTextFileSync(scratch.path(name), text);
  const load = async () => await loadIdentity((await loadNodeConfig(scratch.folder)).config);

  await t.step("needs a directory with a tahoe.cfg", async () => {
    await assert.rejects(load, { kind: "config", message: /has no tahoe\.cfg$/ });
    await assert.rejects(loadNodeConfig(scratch.path("gone")), { message: /does not exist$/ });
  });

  write("tahoe.cfg", SERVER);
  const first = await load();

  await t.step("is private, and the same at the next start", async () => {
    const modeOf = (name) => Deno.statSync(scratch.path(name)).mode & 0o777;
    assert.deepEqual(["private", "private/node.pem"].map(modeOf), [0o700, 0o600]);
    assert.equal(first.certificate.version, 3);
    assert.match(read("private/convergence"), /^[a-z2-7]{52}\n$/);
    assert.deepEqual({ ...await load(), certificate: 0 }, { ...first, certificate: 0 });
  });

  await t.step("passes the runtime's own certificate check", async () => {
    const { certificatePem: cert, privateKeyPem: key } = first;
    using ports = new Ports();
    const address = { hostname: LOOPBACK, port: ports.take() };
    using listener = Deno.listenTls({ ...address, cert, key });
    const trust = { caCerts: [cert], unsafelyDisableHostnameVerification: true };
    using client = await Deno.connectTls({ ...address, ...trust });
    using server = await listener.accept();
    await Promise.all([client.handshake(), server.handshake()]);
  });

  await t.step("follows tub.location, and keeps its swissnum", async () => {
    write("tahoe.cfg", SERVER.replace("s1.example", "moved.example"));
    const { furl, nurls } = (await load()).storage;
    assert.deepEqual(furl, { ...first.storage.furl, hints: ["tcp:moved.example:8098"] });
    assert.equal(read("private/storage.furl"), `${formatFurl(furl)}\n`);
    assert.deepEqual(nurls.map(({ location }) => location.host), ["moved.example"]);
  });

  await t.step("keeps a convergence secret that it is given, even an empty one", async () => {
    for (const [text, hex] of [["", ""], ["\ufeffMZXW6\r\n", "666f6f"]]) {
      write("private/convergence", text);
      assert.equal((await load()).convergenceSecret.toHex(), hex);
      assert.equal(read("private/convergence").trim(), text.trim());
    }
  });

  await t.step("is placed by its tub ID if it has shares but no seed", async () => {
    Deno.removeSync(scratch.path("permutation-seed"));
    Deno.mkdirSync(scratch.path("storage/shares/aa"), { recursive: true });
    assert.deepEqual((await load()).storage.permutationSeed, first.certificate.tubId);
  });

  const otherKey = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey
    .export({ format: "pem", type: "pkcs8" });

  await t.step("is never replaced when it is damaged", async () => {
    for (
      const [name, text, message] of [
        ["private/node.pem", "", /node\.pem: it holds no certificate/],
        ["private/node.pem", first.certificatePem + otherKey, /not its certificate's/],
        ["private/node.privkey", "priv-v0-aa", /node\.privkey: not a node's private key/],
        ["private/secret", "not base32!", /secret: it is not base32/],
        ["private/storage.furl", FURL, /tub ID is not that of private\/node\.pem/],
      ]
    ) {
      const good = read(name);
      write(name, text);
      await assert.rejects(load, { kind: "config", message });
      assert.equal(read(name), text);
      write(name, good);
    }
  });

  await t.step("is not made anew when its certificate is gone", async () => {
    Deno.removeSync(scratch.path("private/node.pem"));
    await assert.rejects(load, { message: /node\.pem is missing/ });
    Deno.symlinkSync(scratch.path("unmounted"), scratch.path("private/node.pem"));
    await assert.rejects(load, { message: /link to a file that does not exist/ });
  });

  await t.step("can have a certificate issued for a key that exists", async () => {
    const issue = async (pem) =>
      parseSelfSigned(new X509Certificate(await issueCertificate(pem)).raw);
    assert.deepEqual((await issue(first.privateKeyPem)).keyHash, first.certificate.keyHash);
    assert.equal((await issue(otherKey)).version, 3);
  });
});
