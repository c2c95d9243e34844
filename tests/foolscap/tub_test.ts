import assert from "node:assert/strict";
import { formatHint } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { concat, utf8, writeAll } from "../../base/bytes.ts";
import { BananaWriter } from "../../node/foolscap/banana.ts";
import { Connection } from "../../node/foolscap/connection.ts";
import * as limits from "../../node/foolscap/limits.ts";
import { Local } from "../../node/foolscap/remote.ts";
import { defineInterface, schema } from "../../node/foolscap/schema.ts";
import { Sequence, type Term } from "../../node/foolscap/term.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { openPipe } from "../../node/net/pipe.ts";
import { waitFor } from "../../tools/grid/process.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { byTubId, calculator, identityOf, openTub, SERVICE } from "./support.ts";

const MIB = 2 ** 20;
const [LOW, HIGH] = byTubId(identityOf(1), identityOf(3));
const settle = () => new Promise((resolve) => setTimeout(resolve));

Deno.test("a tub calls itself in order, and closing it releases everything", async () => {
  await using ours = await openTub(LOW);
  const seen: number[] = [];
  const iface = defineInterface("", { note: { args: { n: schema.int }, result: schema.none } });
  const furl = ours.tub.register("notes", new Local(iface, { note: ({ n }) => void seen.push(n) }));
  const notes = await ours.tub.connect(furl, iface);
  const numbers = Array.from({ length: limits.MAX_CALLS_IN_FLIGHT + 1 }, (_, n) => n);
  await Promise.all(numbers.map((n) => notes.call("note", { n })));
  assert.deepEqual(seen, numbers);
  await assert.rejects(notes.call("note", { n: 0.5 }), { kind: "malformed" });

  const remote = await ours.tub.connect(ours.furl, SERVICE);
  const child = await remote.call("child", {});
  await ours.tub.close();
  await Promise.all([child.lost, ours.children[0].released]);
  await assert.rejects(child.call("subtract", { a: 1, b: 1 }), { kind: "unreachable" });
});

Deno.test("a cancelled call leaves its buffers alone, and its answer is released", async () => {
  await using ours = await openTub(LOW);
  const args = { data: schema.bytes(MIB) };
  const iface = defineInterface("", { keep: { args, result: SERVICE.methods.child.result } });
  const { local, released } = calculator();
  let kept;
  const keeper = new Local(iface, { keep: ({ data }) => (kept = data, local) });
  const remote = await ours.tub.connect(ours.tub.register("keeper", keeper), iface);
  const data = new Uint8Array(MIB).fill(7);
  const controller = new AbortController();
  const call = remote.call("keep", { data }, controller.signal);
  controller.abort();
  await assert.rejects(call, { name: "AbortError" });
  data.fill(0);
  await released;
  assert.ok(kept.length === MIB && kept.every((byte) => byte === 7));
});

Deno.test("two tubs dial each other at once, and flood the one connection both ways", async () => {
  await using low = await openTub(LOW);
  await using high = await openTub(HIGH);
  const hints = ["future:hint", formatHint(low.location), ...high.furl.hints];
  const remotes = await Promise.all([
    low.tub.connect({ ...high.furl, hints }, SERVICE),
    high.tub.connect(low.furl, SERVICE),
  ]);
  assert.equal(remotes.filter((remote) => remote.location).length, 1);
  const value = new Uint8Array(MIB);
  const calls = remotes.flatMap((remote) =>
    Array.from({ length: 50 }, async () => (await remote.call("bulk", { value })).length)
  );
  assert.deepEqual(await Promise.all(calls), Array(100).fill(MIB));
});

Deno.test("a version 1 certificate with another key is refused by either end", async () => {
  const victim = identityOf(1, LOW.privateKeyPem);
  await using impostor = await openTub({ ...victim, privateKeyPem: HIGH.privateKeyPem });
  await using honest = await openTub(HIGH);
  await assert.rejects(honest.tub.connect(impostor.furl, SERVICE), { kind: "unauthorized" });
  await assert.rejects(impostor.tub.connect(honest.furl, SERVICE), { kind: "unreachable" });
  assert.match(honest.logged.at(-1)!, /not signed by the key/);
});

Deno.test("a negotiation that stalls is ended", async () => {
  const clock = new ManualClock();
  await using ours = await openTub(LOW, { clock });
  using socket = await dialDirect(ours.location);
  await writeAll(socket, utf8(`GET /id/${toBase32(ours.tub.tubId)} HTTP/1.1\r\n\r\n`));
  await socket.read(new Uint8Array(200));
  clock.advance(limits.NEGOTIATION_MILLISECONDS);
  assert.equal(await socket.read(new Uint8Array(1)), null);
  await waitFor("the reason", () => /no answer in 60 s/.test(ours.logged.join()));
});

/** A connection to a peer that writes what it likes, and reads nothing. Our object is number 1. */
function openRaw(heldElsewhere = 0) {
  const state = { reads: 0, written: 0, logged: "" };
  const { bytes, int, list, none, reference } = schema;
  const iface = defineInterface("", {
    hang: { args: { data: bytes(64 * MIB) }, result: none },
    read: { args: {}, result: bytes(MIB) },
    hold: { args: { references: list(reference(SERVICE), 200_000) }, result: int },
  });
  const share = new Uint8Array(MIB);
  const local = new Local(iface, {
    hang: () => new Promise<void>(() => {}),
    read: () => (state.reads++, share),
    hold: ({ references }) => references.length,
  });
  const [stream, peer] = openPipe();
  const connection = new Connection({
    clock: new ManualClock(),
    log: (_, line) => state.logged = line,
    keepaliveMilliseconds: 1000,
    heldSize: heldElsewhere,
    lookUp: () => ({ local, furl: "" }),
  }, { stream, peer: { tubId: LOW.certificate.tubId, address: "peer" }, vocabulary: [] });
  const writer = new BananaWriter([]);
  const call = async (count: number, target: number, name: string, ...args: Term[]) => {
    const items = [target, utf8(name), new Sequence("arguments", [args.length, ...args])];
    for (let i = 1; i <= count; i++, state.written++) {
      await writeAll(peer, concat(writer.write(new Sequence("call", [i, ...items]))));
    }
  };
  const start = () => call(1, 0, "getReferenceByName", utf8("name")).then(settle);
  return { state, call, start, [Symbol.dispose]: () => connection.close("done") };
}

Deno.test("a peer that outruns the handlers, or reads no answers, is held back", async () => {
  using raw = openRaw();
  await raw.start();
  await raw.call(1000, 1, "read");
  raw.call(100, 1, "hang", new Uint8Array(MIB)).catch(() => {});
  await settle();
  assert.ok(raw.state.reads >= 16 && raw.state.reads <= 16 + limits.MAX_RUNNING_CALLS);
  assert.equal(raw.state.written, 1 + 1000 + 16);
});

Deno.test("a peer past a limit is dropped", async () => {
  const references = Array(limits.MAX_REFERENCES + 1).fill(new Sequence("my-reference", [1]));
  const cases: [RegExp, number, string, Term, number?][] = [
    [/too many calls/, limits.MAX_CALLS_IN_FLIGHT + 2, "hang", utf8("")],
    [/too many references/, 2, "hold", new Sequence("list", references)],
    [/more than there is memory/, 1, "hang", new Uint8Array(20 * MIB), limits.MAX_HELD_SIZE],
  ];
  for (const [reason, count, name, value, heldElsewhere] of cases) {
    using raw = openRaw(heldElsewhere);
    await raw.start();
    await assert.rejects(raw.call(count, 1, name, value), /closed/);
    assert.match(raw.state.logged, reason);
  }
  using stranger = openRaw();
  await assert.rejects(stranger.call(5000, 1, "read"), /closed/);
});

Deno.test("references that nobody wants cannot pile up as unanswered releases", async () => {
  const list = (count) =>
    new Sequence("list", Array(count).fill(new Sequence("my-reference", [1])));
  using stranger = openRaw();
  await stranger.call(1, 1, "hold", list(1)).then(settle);
  assert.match(stranger.state.logged, /a reference before any swissnum/);

  using raw = openRaw();
  await raw.start();
  const calls = limits.MAX_REFERENCES / 1000 + 10;
  await assert.rejects(raw.call(calls, 1, "undeclared", list(1000)), /closed/);
  assert.match(raw.state.logged, /too many references/);
});
