import assert from "node:assert/strict";
import { checkPrimeSync } from "node:crypto";
import { setImmediate as settle } from "node:timers/promises";
import { randomPrime } from "../../base/system/openssl_primes.ts";
import { keyFromPrimes } from "../../core/mutable/key_from_primes.ts";
import { isSignedBy, SigningKey } from "../../core/mutable/signing_key.ts";
import { generateKey, KeyPool } from "../../node/files/mutable/key_pool.ts";
import { peerProgram } from "../../tools/grid/peer.ts";
import { runOk } from "../support/grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

/** Keys are numbered instead of computed, so that they can be counted and cost nothing. */
function numberedPool(cores) {
  const [clock, given] = [new ManualClock(), []];
  const state = { made: 0, running: 0, mostAtOnce: 0, isBusy: false, failure: undefined };
  async function generate() {
    state.mostAtOnce = Math.max(state.mostAtOnce, ++state.running);
    await Promise.resolve();
    state.running--;
    if (state.failure) throw state.failure;
    return Uint32Array.of(++state.made);
  }
  const pool = new KeyPool(clock, { cores, generate, isBusy: () => state.isBusy });
  return Object.assign(state, {
    pool,
    given,
    async take(length) {
      given.push(...await Promise.all(Array.from({ length }, async () => (await pool.take())[0])));
    },
    async spareAfter(milliseconds) {
      await settle();
      clock.advance(milliseconds);
      await settle();
      return state.made - given.length;
    },
  });
}

Deno.test("the key pool refills after a lull, grows with demand, and gives no key twice", async () => {
  const { pool, given, take, spareAfter } = numberedPool(2);
  await take(1);
  assert.equal(await spareAfter(1999), 1);
  await take(1);
  assert.equal(await spareAfter(1999), 1, "each key that is taken starts the lull again");
  assert.equal(await spareAfter(1), 8);
  await take(5);
  assert.equal(await spareAfter(0), 3, "keys come from the pool");
  await take(35);
  assert.equal(await spareAfter(2000), 40);
  await take(300);
  assert.equal(await spareAfter(2000), 256);
  pool[Symbol.dispose]();
  await take(257);
  assert.equal(await spareAfter(3_600_000), 0);
  assert.equal(new Set(given).size, 599);
});

Deno.test("keys that are waited for take every core, and spare ones only idle cores", async () => {
  const keys = numberedPool(3);
  await keys.take(20);
  assert.equal(keys.mostAtOnce, 3);
  keys.isBusy = true;
  assert.equal(await keys.spareAfter(60_000), 10);
  Object.assign(keys, { isBusy: false, mostAtOnce: 0 });
  assert.deepEqual([await keys.spareAfter(2000), keys.mostAtOnce], [20, 2]);
});

Deno.test("no key is made for a taker that has left", async () => {
  const keys = numberedPool(2);
  const stop = new AbortController();
  const taking = Array.from({ length: 60 }, () => keys.pool.take(stop.signal));
  stop.abort();
  keys.pool[Symbol.dispose]();
  for (const taken of taking) await assert.rejects(taken, { name: "AbortError" });
  assert.equal(await keys.spareAfter(60_000), 2);
});

Deno.test("a failure to make a key reaches those who wait, and the pool goes on", async () => {
  const keys = numberedPool(2);
  keys.failure = new Error("no entropy");
  await assert.rejects(keys.take(5), /no entropy/);
  keys.failure = undefined;
  await keys.take(5);
  assert.equal(new Set(keys.given).size, 5);
});

Deno.test("keys from OpenSSL's primes and from the runtime are sound, by Python's library", async () => {
  const [p, q] = [await randomPrime(1024), await randomPrime(1024)];
  assert.ok(p && q && checkPrimeSync(p) && p !== q, "this machine has no OpenSSL 3");
  const keys = [await generateKey(), await generateKey(), await generateKey(() => undefined)];
  for (const der of keys) {
    const key = SigningKey.fromDer(der);
    assert.ok(isSignedBy(key.publicKey, der, key.sign(der)));
  }
  // Loading a key checks its primes and every number that is derived from them.
  const script = `
import sys
from cryptography.hazmat.primitives.serialization import load_der_private_key
for der in sys.argv[1:]:
    key = load_der_private_key(bytes.fromhex(der), None)
    print(key.key_size, key.public_key().public_numbers().e)`;
  const argv = [await peerProgram("python"), "-c", script, ...keys.map((key) => key.toHex())];
  assert.equal((await runOk(argv)).text, "2048 65537\n".repeat(3));

  const withoutInverse = p - p % 65537n + 1n;
  for (const other of [p, p + 2n, q >> 1n, q << 1n, withoutInverse - (65537n << 950n)]) {
    assert.equal(keyFromPrimes(p, other), undefined);
  }
});
