import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readAccounts } from "../../config/files/accounts_file.ts";
import { formatDiagnostic, Report } from "../../config/diagnostic.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { isKind } from "../../base/errors.ts";
import { SpoolSpace } from "../../node/transfers/spool.ts";
import { Cursor } from "../../node/fronts/sftp/cursor.ts";
import { WriteBuffer } from "../../node/fronts/sftp/write_buffer.ts";
import { parsePath } from "../../node/fronts/sftp/places.ts";
import { packetOf, PacketReader, packetsIn } from "../../node/fronts/sftp/wire.ts";
import { compile, GATEWAY } from "../config/support.ts";
import { seededBytes } from "../support/bytes.ts";

const SEED = { seed: 8 };
const KEY = `ssh-ed25519 ${
  packetOf(0, ["ssh-ed25519", seededBytes("key", 32)]).slice(5).toBase64()
}`;
const CAP = `URI:DIR2:${"a".repeat(26)}:${"a".repeat(52)}`;

function accountsIn(text) {
  const report = new Report();
  const accounts = readAccounts({ path: "accounts", bytes: utf8(text) }, report);
  return { accounts, said: report.diagnostics.map(formatDiagnostic).join("\n") };
}

function cursorOver(content, step) {
  const read = async function* ({ offset, size }) {
    for (let at = offset; at < offset + size; at += step) yield content.slice(at, at + step);
  };
  return new Cursor({ size: content.length, read }, new AbortController().signal);
}

Deno.test("an accounts file is read as people save it", () => {
  const { accounts, said } = accountsIn(
    `\ufeff# users\r\n\r\n  ann\t${KEY} her laptop ${CAP} \r\n`,
  );
  assert.deepEqual([[...accounts.keys()], said], [["ann"], ""]);
});

Deno.test("a mistake in it has a place, and shows no secret", () => {
  for (
    const [line, expected] of [
      [`ann hunter2 ${CAP}`, /^accounts:2:5: error.*passwords are not supported/],
      [`ann ${KEY}`, /needs a user, a key type, a key and a cap/],
      [`${KEY} ann ${CAP}`, /does not start with a user name/],
      [`ann ${KEY.slice(0, -4)} ${CAP}`, /not a whole ssh-ed25519/],
      [`ann ${KEY} ${CAP.slice(0, -1)}`, /not end in a usable cap/],
      [`ann ${KEY} ${CAP.replace("DIR2", "SSK")}`, /cap of a directory/],
      [`ann ssh-dss AAAA ${CAP}`, /warning.*DSA/],
      [`ann ${KEY} ${CAP}\nann ${KEY} URI:`, /replaces an earlier one/],
    ]
  ) {
    const { accounts, said } = accountsIn(`\n${line}`);
    assert.match(said, expected);
    assert.doesNotMatch(said, /hunter2|aaaa/);
    assert.equal(accounts.size, 0);
  }
  assert.match(compile(`${GATEWAY}[sftpd]\nenabled = true`).said, /has no accounts.file/);
});

Deno.test("a damaged accounts line never throws, or shows its cap", async () => {
  const line = `ann ${KEY} ${CAP}`;
  const damage = fc.property(fc.nat(line.length), fc.nat(20), fc.string(), (at, cut, text) => {
    const { said } = accountsIn(line.slice(0, at) + text + line.slice(at + cut));
    assert.doesNotMatch(said, /a{12}/);
  });
  await fc.assert(damage, SEED);
});

Deno.test("packets survive any chunking, and any bytes fail cleanly", async () => {
  const bodies = fc.array(fc.uint8Array());
  await fc.assert(
    fc.asyncProperty(bodies, fc.integer({ min: 1, max: 40 }), async (sent, step) => {
      const stream = concat(sent.map((body) => packetOf(1, [body])));
      const chunks = [];
      for (let at = 0; at < stream.length; at += step) chunks.push(stream.subarray(at, at + step));
      const packets = await Array.fromAsync(packetsIn(chunks));
      assert.deepEqual(packets.map((packet) => new PacketReader(packet).bytes()), sent);
      for (const body of sent) {
        try {
          assert(!parsePath(body).includes(".."));
        } catch (error) {
          assert(isKind(error, "not-found"));
        }
        try {
          new PacketReader(body).attributes();
        } catch (error) {
          assert(isKind(error, "malformed"));
        }
      }
    }),
    SEED,
  );
  await assert.rejects(packetsIn([Uint8Array.of(0, 4, 0, 1)]).next(), /outside the limits/);
});

Deno.test("a draft holds what a plain file would", async () => {
  const space = new SpoolSpace("unused", systemClock);
  const edits = fc.array(fc.tuple(fc.nat(80), fc.option(fc.uint8Array({ minLength: 1 }))));
  await fc.assert(
    fc.asyncProperty(fc.uint8Array({ maxLength: 60 }), edits, async (old, edits) => {
      await using draft = new WriteBuffer(space, cursorOver(old, 7));
      const model = [...old];
      for (const [at, bytes] of edits) {
        while (model.length < at) model.push(0);
        model.splice(at, bytes?.length ?? Infinity, ...bytes ?? []);
        await (bytes ? draft.write(at, bytes) : draft.resize(at));
        const rest = new Uint8Array(draft.size - (at >> 1)).fill(255);
        await draft.read(at >> 1, rest);
        assert.deepEqual([...rest], model.slice(at >> 1));
      }
      assert.deepEqual([...concat(await Array.fromAsync(draft.chunks()))], model);
    }),
    { ...SEED, numRuns: 300 },
  );
});

Deno.test("a cursor reads at any offset", async () => {
  const content = seededBytes("content", 9_000_000);
  await using cursor = cursorOver(content, 300_000);
  await fc.assert(
    fc.asyncProperty(fc.nat(content.length - 1), async (at) => {
      const expected = content.subarray(at, at + 40_000);
      const into = Buffer.alloc(expected.length);
      await cursor.read(at, into);
      assert(into.equals(expected));
    }),
    SEED,
  );
});
