// Seeded chance and virtual time. Nothing in a run depends on the real clock.

import { checkPrimeSync, createCipheriv, createHash, createPrivateKey } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { seededBytes } from "../support/bytes.ts";

const START = 1_800_000_000_000;

// Web Crypto works on other threads, and virtual time would run on meanwhile.
crypto.subtle.importKey = (_, key) => Promise.resolve(key.slice());
crypto.subtle.encrypt = ({ counter }, key, bytes) =>
  Promise.resolve(new Uint8Array(createCipheriv("aes-128-ctr", key, counter).update(bytes)).buffer);

export class World {
  /** What a gateway logged as an error, which is a bug of its own. */
  readonly errors: string[] = [];
  #state: number;
  #time = 0;
  /** The next to fire is last. */
  /** How often each kind of event has come up. */
  readonly counts: Record<string, number> = {};
  readonly #timers: { time: number; action?: () => void }[] = [];
  readonly #trace = createHash("sha256");

  constructor(seed: number) {
    this.#state = seededBytes(seed, 4).reduce((state, byte) => state * 256 + byte, 0);
  }

  random = (): number => {
    this.#state = (this.#state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(this.#state ^ this.#state >>> 16, 0x21f0aaad);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x735a2d97);
    return ((mixed ^ mixed >>> 15) >>> 0) / 2 ** 32;
  };

  below = (limit: number): number => Math.floor(this.random() * limit);
  chance = (probability: number): boolean => this.random() < probability;
  pick = (items) => items[this.below(items.length)];
  bytes = (length: number): Uint8Array => seededBytes(this.random(), length);

  now = (): number => START + this.#time;
  monotonic = (): number => this.#time;

  after = (milliseconds: number, action: () => void): () => void => {
    const timer = { time: this.#time + milliseconds, action };
    let at = this.#timers.length;
    while (at > 0 && this.#timers[at - 1].time <= timer.time) at--;
    this.#timers.splice(at, 0, timer);
    return () => void (timer.action = undefined);
  };

  sleep = (milliseconds: number) =>
    new Promise<void>((resolve) => this.after(milliseconds, resolve));

  count(event: string, times = 1): void {
    this.counts[event] = (this.counts[event] ?? 0) + times;
  }

  note(event: string): void {
    this.#trace.update(`${this.#time} ${event}\n`);
    if (Deno.env.get("TAHOE_TRACE")) console.log(this.#time.toFixed(1).padStart(12), event);
  }

  /** Equal for two runs that did the same things at the same times. */
  get fingerprint(): string {
    return this.#trace.copy().digest("hex");
  }

  /** Moves time on until `task` settles. One that outlasts `limit` has hung. */
  async run<Result>(task: Promise<Result>, limit: number): Promise<Result> {
    let isOver = false;
    task.then(() => isOver = true, () => isOver = true);
    for (await setImmediate(); !isOver; await setImmediate()) {
      let timer;
      do timer = this.#timers.pop(); while (timer && !timer.action);
      if (!timer || timer.time > limit) throw new Error("the run hung");
      this.#time = timer.time;
      timer.action();
    }
    return await task;
  }
}

const keys: Uint8Array[] = [];

/** The same RSA keys in every run: a file's key decides which servers it uses. */
export function rsaKey(index: number): Uint8Array {
  return keys[index] ??= deriveKey(index);
}

function deriveKey(index: number): Uint8Array {
  const e = 65537n;
  const [p, q] = ["p", "q"].map((name) => {
    let candidate = BigInt(`0x${seededBytes(name + index, 128).toHex()}`) | 3n << 1022n | 1n;
    const hasSmallFactor = () => SMALL_PRIMES.some((prime) => candidate % prime === 0n);
    while (hasSmallFactor() || candidate % e === 1n || !checkPrimeSync(candidate)) candidate += 2n;
    return candidate;
  });
  const d = inverse(e, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const fields = Object.entries(numbers).map(([name, value]) => {
    const hex = value.toString(16);
    return [name, Buffer.from(hex.length % 2 ? `0${hex}` : hex, "hex").toString("base64url")];
  });
  const key = createPrivateKey({
    key: { kty: "RSA", ...Object.fromEntries(fields) },
    format: "jwk",
  });
  return new Uint8Array(key.export({ format: "der", type: "pkcs8" }));
}

const SMALL_PRIMES = Array.from({ length: 2000 }, (_, i) => i + 3)
  .filter((n, _, all) => all.every((d) => d * d > n || n % d !== 0) && n % 2).map(BigInt);

function inverse(value: bigint, modulus: bigint): bigint {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b) [a, b, x, y] = [b, a % b, y, x - a / b * y];
  return (x % modulus + modulus) % modulus;
}
