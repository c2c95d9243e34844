import assert from "node:assert/strict";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { closeQuietly } from "../../node/net/stream.ts";
import { CODE_OWNER_TIMEOUT, RECONNECT_DELAYS } from "../../node/wormhole/limits.ts";
import { Mailbox } from "../../node/wormhole/mailbox.ts";
import { throughWormhole } from "../../node/wormhole/wormhole.ts";
import { Scratch } from "../support/executable.ts";
import { startRelay } from "./support.ts";

/** A clock on which these waits take no time. */
const skipping = (...waits) => ({
  ...systemClock,
  after: (wait, action) => systemClock.after(waits.includes(wait) ? 0 : wait, action),
});

/** A dial whose connection breaks once, just after its `count`th write. */
function breakingAfter(count) {
  const dial = async (...args) => {
    const connection = await dialDirect(...args);
    return {
      read: (into) => connection.read(into),
      close: () => connection.close(),
      async write(bytes) {
        const written = await connection.write(bytes);
        if (--count === 0) {
          dial.broke = true;
          closeQuietly(connection);
        }
        return written;
      },
    };
  };
  return dial;
}

Deno.test("wormholes through the real relay", async (t) => {
  await using scratch = new Scratch();
  await using relay = await startRelay(scratch);
  const options = { ...relay.options, clock: skipping(...RECONNECT_DELAYS) };
  const swap = (name) => async (wormhole) => {
    await wormhole.send({ name });
    return (await wormhole.receive()).name;
  };
  const meet = async (maker, user, typed = (code) => code) => {
    const { promise, resolve } = Promise.withResolvers();
    const outcomes = await Promise.allSettled([
      throughWormhole({ ...options, ...maker, showCode: resolve }, swap("maker")),
      promise.then((code) =>
        throughWormhole({ ...options, ...user, code: typed(code) }, swap("user"))
      ),
    ]);
    return outcomes.map(({ value, reason }) => value ?? reason.kind ?? reason);
  };

  await t.step("a connection that breaks after any request is made again", async () => {
    // The first write is the upgrade, and the second names the side.
    for (let count = 2;; count++) {
      const before = relay.held();
      const [first, second] = [breakingAfter(count), breakingAfter(count)];
      assert.deepEqual(await meet({ dial: first }, { dial: second }), ["user", "maker"]);
      // The third asks for a nameplate. One whose number never arrived cannot be given back.
      if (count !== 3) assert.equal(relay.held(), before);
      if (first.broke) continue;
      assert.ok(count > 9);
      break;
    }
  });
  const orphans = relay.held();

  await t.step("a wrong code fails on both sides", async () => {
    assert.deepEqual(await meet({}, {}, (code) => `${code}s`), ["unauthorized", "unauthorized"]);
    assert.equal(relay.held(), orphans);
  });

  await t.step("a code that nobody offers is not waited on for ever", async () => {
    const clock = skipping(CODE_OWNER_TIMEOUT);
    await assert.rejects(
      throughWormhole({ ...options, clock, code: "999-a" }),
      /nobody is waiting/,
    );
    assert.equal(relay.held(), orphans);
  });

  await t.step("the relay's name goes to the dial, and is not looked up", async () => {
    const dialled = [];
    const dial = (location, signal) => {
      dialled.push(location.host);
      return dialDirect({ ...location, host: options.url.hostname }, signal);
    };
    const url = new URL(`ws://relay.invalid:${options.url.port}/v1`);
    assert.deepEqual(await meet({ url, dial }, {}), ["user", "maker"]);
    assert.deepEqual(dialled, ["relay.invalid"]);
  });

  await t.step("a peer may send only so many messages", async () => {
    const [ours, theirs] = [new Mailbox(options, "998"), new Mailbox(options, "998")];
    for (const mailbox of [ours, theirs]) await mailbox.open(options.signal);
    for (let i = 0; i < 17; i++) await theirs.add(`x${i}`, new Uint8Array(1), options.signal);
    await assert.rejects(ours.read("pake", options.signal), /over 16 messages/);
    for (const mailbox of [ours, theirs]) await mailbox.close("errory");
    assert.equal(relay.held(), orphans);
  });

  await t.step("a third side is told that the code is in use", async () => {
    const pair = [new Mailbox(options, "997"), new Mailbox(options, "997")];
    for (const mailbox of pair) await mailbox.open(options.signal);
    await assert.rejects(throughWormhole({ ...options, code: "997-a" }), /the code is in use/);
    for (const mailbox of pair) await mailbox.close("lonely");
  });

  await t.step("a relay that stays away is a clear error", async () => {
    let connection;
    const dial = async (...args) => {
      if (connection) throw new TahoeError("unreachable", "refused");
      return connection = await dialDirect(...args);
    };
    await assert.rejects(
      throughWormhole({ ...options, dial, showCode: () => connection.close() }),
      /lost the wormhole relay ws:.*: refused/,
    );
  });
});
