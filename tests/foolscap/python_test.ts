import assert from "node:assert/strict";
import { createPrivateKey, randomBytes } from "node:crypto";
import { formatFurl, parseFurl } from "../../core/addresses.ts";
import { equalBytes, utf8 } from "../../base/bytes.ts";
import { RemoteError } from "../../node/foolscap/remote.ts";
import { Tuple } from "../../node/foolscap/schema.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { Ports } from "../../tools/grid/ports.ts";
import { waitFor } from "../../tools/grid/process.ts";
import { der } from "../net/certificates.ts";
import { newKey } from "../net/support.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { byTubId, calculator, identityOf, openTub, SERVICE, startPython } from "./support.ts";

/** A key that OpenSSL takes for `victim`'s, since it has that public half, but that is another. */
function forgedKey(victim: string, other: string) {
  const [{ n, e }, { d, p, q, dp, dq, qi }] = [victim, other]
    .map((pem) => createPrivateKey(pem).export({ format: "jwk" }));
  const integers = ["AA", n, e, d, p, q, dp, dq, qi].map((text) => {
    const bytes = Uint8Array.fromBase64(text!, { alphabet: "base64url" });
    return der(0x02, Uint8Array.from(bytes[0] < 128 ? [] : [0]), bytes);
  });
  const lines = der(0x30, ...integers).toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN RSA PRIVATE KEY-----\n${lines}-----END RSA PRIVATE KEY-----\n`;
}

Deno.test("Foolscap with Python", async (t) => {
  await using python = await startPython();
  using ports = new Ports();
  const port = ports.take();
  const start = async (pem?: string) =>
    parseFurl(await python.run(`return await start("main", *data)`, [port, pem]));
  const pemOf = ({ certificatePem, privateKeyPem }) => certificatePem + privateKeyPem;
  const fetch = (furl) =>
    python.run(`kept["ours"] = await tubs["main"].getReference(data)`, formatFurl(furl));
  const subtractThere = () => python.run(`return await kept["ours"].callRemote("subtract", 9, 2)`);
  const keys = [newKey(), newKey()];

  await t.step("each side calls the other", async (t) => {
    await using ours = await openTub(identityOf(1, keys[0]));
    const furl = await start();
    await fetch(ours.furl);
    const remote = await ours.tub.connect({ ...furl, hints: [] }, SERVICE);

    await t.step("we send every type", async () => {
      const value = [
        [undefined, true, false, 0, -1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 2n ** 64n, 1.5],
        new Tuple(["é", utf8("list"), utf8("")]),
        new Map([[1, new Set([2])]]),
      ];
      assert.equal(
        await remote.call("describe", { value }),
        "[[None, True, False, 0, -1, 2147483648, -2147483648, -2147483649, 18446744073709551616, " +
          "1.5], ('é', b'list', b''), {1: {2}}]",
      );
      assert.deepEqual(await remote.call("echo", { value }), value);
      const typed = [
        ...[utf8("ab"), "é", "😀😀😀", [Number.MAX_SAFE_INTEGER, -5], -(2n ** 70n), 2, true],
        ...[undefined, new Set([1, 2]), new Map([[1, [2]]]), { size: 3, absent: undefined }],
        ...[[1, "one"], { x: 1, label: undefined }],
      ] as never;
      assert.deepEqual(await remote.call("typed", { value: typed }), typed);
    });

    await t.step("Python sends every type, with back-references and keywords", async () => {
      const result = await python.run(`
        call = kept["ours"].callRemote
        twice, pair, table = [1, 2], (b"none", "é"), {b"a": None}
        value = [twice, twice, pair, pair, table, table, (), (), -2**70, 0.25, {True}]
        assert await call("echo", value) == value
        point = Point()
        point.x, point.unknown = 4, [1]
        record = {b"size": 2**64, b"unknown": {1: 2}}
        *plain, point = await call("typed", value=(
          b"dict", b"x", "y", twice, 7, 2.0, False, 3, frozenset([1]), {1: twice, 2: twice},
          record, ["a", 2], point))
        return [repr(plain), vars(point), await call("subtract", b=1, a=3), await call("subtract", 3, b=2)]
      `);
      assert.deepEqual(result, [
        "[b'dict', b'x', 'y', [1, 2], 7, 2.0, False, 3, {1}, {1: [1, 2], 2: [1, 2]}, " +
        "{b'size': 9007199254740991}, ['a', 2]]",
        { x: 4, label: null },
        2,
        1,
      ]);
      assert.deepEqual(ours.callers[0].tubId, furl.tubId);
    });

    await t.step("megabytes pass both ways", async () => {
      const value = new Uint8Array(randomBytes(20_000_001));
      assert.ok(equalBytes(await remote.call("bulk", { value }), value));
      assert.ok(
        await python.run(`
          import os
          values = [os.urandom(1_000_003) for _ in range(24)]
          return await defer.gatherResults([kept["ours"].callRemote("bulk", v) for v in values]) == values
        `),
      );
    });

    await t.step("callbacks, and release in both directions", async () => {
      const { local, released } = calculator();
      assert.equal(await remote.call("call_back", { target: local }), 2);
      await python.run("gc.collect()");
      await released;

      const exported = () =>
        python.run(`return len(kept["ours"].tracker.broker.myReferenceByCLID)`);
      const child = await remote.call("child", {});
      assert.equal(await child.call("subtract", { a: 1, b: 2 }), -1);
      assert.equal(await exported(), 2);
      child.release();
      await assert.rejects(child.call("subtract", { a: 1, b: 2 }), /released/);
      const results = await python.run(`
        child = await kept["ours"].callRemote("child")
        return [await child.callRemote("subtract", 4, 1), await kept["ours"].callRemote("call_back", Service())]
      `);
      assert.deepEqual(results, [3, 2]);
      await ours.children[0].released;
      await waitFor("Python to forget its objects", async () => await exported() === 1);
    });

    await t.step("failures keep their type, and give nothing away", async () => {
      const error = await remote.call("fail", { how: "so" }).catch((error) => error);
      assert.ok(error instanceof RemoteError && error.is("builtins.LookupError"));
      assert.deepEqual([error.typeName, error.message], ["builtins.KeyError", "'so'"]);
      const failures = await python.run(`
        failures = [await failure_of(kept["ours"].callRemote("fail", how)) for how in ["named", "expected", "bug"]]
        return [[bool(f.check(IndexError)), f.value, f.traceback] for f in failures]
      `);
      const traceback = "Traceback unavailable\n";
      assert.deepEqual(failures, [
        [true, "é".repeat(500), traceback],
        [false, "full", traceback],
        [false, "internal error", traceback],
      ]);
      await assert.rejects(ours.tub.connect({ ...furl, swissnum: "x" }, SERVICE), {
        kind: "not-found",
      });
      const unknown = await python.run(
        `return (await failure_of(tubs["main"].getReference(data))).value`,
        formatFurl({ ...ours.furl, swissnum: "x" }),
      );
      assert.equal(unknown, "no object has that name");
    });

    await t.step("a bad call or a gift fails, and the connection stays", async () => {
      const messages = await python.run(
        `
        from foolscap.api import Violation
        call = kept["ours"].callRemote
        gift = await tubs["main"].getReference(await start("third", data))
        failures = [await failure_of(each) for each in [
          call("constructor", b"x" * 100_000, Service()), call("subtract", 1), call("subtract", 1, b"2"),
          call("subtract", 1, 2, 3), call("subtract", 1, 2, a=1), call("call_back", gift)]]
        assert all(f.check(Violation) for f in failures)
        assert (await failure_of(call("echo", [object()]))).check(Violation)
        await tubs.pop("third").stopService()
        return [f.value for f in failures]`,
        ports.take(),
      );
      assert.deepEqual(messages, [
        "the object has no such method",
        "subtract: b is missing",
        "subtract: b: expected an integer of at most 53 bits",
        "subtract: the method takes 2 arguments",
        "subtract: a is given twice",
        "call_back: target: references to a third party are refused",
      ]);
      assert.equal(await subtractThere(), 7);
    });

    for (
      const [call, reason] of [
        [`"subtract", b"x" * 100_000, 1`, "longer than its method allows"],
        [`"echo", cycle`, "a cycle"],
        [`"echo", bomb`, "larger than its method allows"],
      ]
    ) {
      await t.step(`Python is dropped for ${call}, and can come back`, async () => {
        const type = await python.run(`
          cycle, bomb = [], []
          cycle.append(cycle)
          for _ in range(25): bomb = [bomb, bomb]
          return (await failure_of(kept["ours"].callRemote(${call}))).type.__name__
        `);
        assert.equal(type, "DeadReferenceError");
        assert.match(ours.logged.at(-1)!, new RegExp(reason));
        await fetch(ours.furl);
        assert.equal(await subtractThere(), 7);
      });
    }
  });

  const [low, high] = byTubId(identityOf(1, keys[0]), identityOf(3, keys[1]));
  for (
    const [who, us, them] of [["we decide", high, low], ["Python decides", low, high]] as const
  ) {
    await t.step(`dialling each other at once leaves one connection when ${who}`, async () => {
      for (let round = 0; round < 3; round++) {
        const furl = await start(pemOf(them));
        await using ours = await openTub(us);
        const twice = ({ hints: [hint], ...rest }) => ({ ...rest, hints: [hint, hint.slice(4)] });
        const [remote] = await Promise.all([
          ours.tub.connect(twice(furl), SERVICE),
          fetch(twice(ours.furl)),
        ]);
        assert.equal(await subtractThere(), 7);
        assert.equal(await remote.call("subtract", { a: 2, b: 1 }), 1);
        assert.equal(ours.callers[0].address, remote.address);
      }
    });

    await t.step(`a restarted peer replaces its stale connection when ${who}`, async () => {
      const furl = await start(pemOf(them));
      await using ours = await openTub(us);
      const stale = await ours.tub.connect(furl, SERVICE);
      const hanging = assert.rejects(stale.call("hang", {}), {
        kind: "unreachable",
      });
      await python.run(`kept["old"] = tubs.pop("main"); await start("main", *data)`, [
        ports.take(),
        pemOf(them),
      ]);
      await fetch(ours.furl);
      assert.equal(await subtractThere(), 7);
      await Promise.all([stale.lost, hanging, python.run(`await kept["old"].stopService()`)]);

      const again = await start(pemOf(them));
      await using before = await openTub(us);
      const first = await before.tub.connect(again, SERVICE);
      await using after = await openTub(us);
      const second = await after.tub.connect(again, SERVICE);
      await first.lost;
      assert.equal(await second.call("subtract", { a: 2, b: 1 }), 1);
    });
  }

  await t.step("pings keep a quiet peer, and a silent one is dropped", async () => {
    const clock = new ManualClock();
    const times = { keepaliveMilliseconds: 10_000, disconnectMilliseconds: 25_000 };
    await using ours = await openTub(low, { clock, ...times });
    const remote = await ours.tub.connect(await start(pemOf(high)), SERVICE);
    for (let i = 0; i < 4; i++) {
      clock.advance(10_000);
      await waitFor("a pong", () => remote.lastHeard === clock.now());
    }
    await python.run(`
      [broker] = tubs["main"].brokers.values()
      broker.dataLastReceivedAt = 0
      broker.sendPING(300)
      while not broker.dataLastReceivedAt: await sleep(0.005)
      broker.sendPONG = lambda number: None
    `);
    clock.advance(24_999);
    const hanging = remote.call("hang", {});
    clock.advance(1);
    await assert.rejects(hanging, { kind: "unreachable", message: /nothing was heard for 25 s/ });
    assert.equal(clock.pendingTimers, 0);
  });

  for (const version of [1, 3] as const) {
    await t.step(`a version ${version} certificate without its key gets nowhere`, async () => {
      const victim = identityOf(version, keys[0]);
      const recordTypes = new Set<number>();
      await using ours = await openTub(identityOf(3, keys[1]), {
        async dial(location, signal) {
          const socket = await dialDirect(location, signal);
          const write = socket.write.bind(socket);
          socket.write = (bytes) => (recordTypes.add(bytes[0]), write(bytes));
          return socket;
        },
      });
      const furl = await start(victim.certificatePem + forgedKey(keys[0], keys[1]));
      assert.deepEqual(furl.tubId, victim.certificate.tubId);
      const refusal = /not signed by the key in its certificate/;
      await assert.rejects(ours.tub.connect(furl, SERVICE), {
        kind: "unauthorized",
        message: refusal,
      });
      // The request for the upgrade, and the TLS hello.
      assert.deepEqual([...recordTypes], ["G".charCodeAt(0), 22]);
      await assert.rejects(fetch(ours.furl));
      assert.match(ours.logged.at(-1)!, refusal);

      await start(pemOf(victim));
      await fetch(ours.furl);
      assert.equal(await subtractThere(), 7);
    });
  }
});
