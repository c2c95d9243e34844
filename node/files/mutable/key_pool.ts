// Every mutable file and directory needs an RSA key, which takes a core 100 ms or more to make.
// Spare keys stay in memory: a restored copy of a disk would hand them out a second time.

import { generateKeyPair } from "node:crypto";
import { promisify } from "node:util";
import { onAbort } from "../../../base/cancel.ts";
import type { Clock } from "../../../base/clock.ts";
import { randomPrime } from "../../../base/system/openssl_primes.ts";
import { keyFromPrimes } from "../../../core/mutable/key_from_primes.ts";
import { RSA_BITS } from "../../../core/mutable/signing_key.ts";

/** Between these, the pool is filled to the most keys that have been taken without a lull. */
const MIN_POOL_SIZE = 8;
const MAX_POOL_SIZE = 256;
/** The disk store needs the rest of the runtime's threads. */
const MAX_KEYS_AT_ONCE = 4;
const LULL_MILLISECONDS = 2000;
/** A node that is started for one command need not pay for a pool at all. */
const FIRST_FILL_MILLISECONDS = 15_000;

export interface KeySource {
  /** A private key in DER that is given to nobody else. */
  take(signal?: AbortSignal): Promise<Uint8Array>;
}

export interface KeyPoolOptions {
  readonly cores?: number;
  /** Filling the pool waits while this holds, so that it takes a core from no other work. */
  readonly isBusy?: () => boolean;
  readonly generate?: () => Promise<Uint8Array>;
}

export class KeyPool implements KeySource, Disposable {
  readonly #clock: Clock;
  readonly #options: Required<KeyPoolOptions>;
  readonly #keys: Uint8Array[] = [];
  readonly #waiting: PromiseWithResolvers<Uint8Array>[] = [];
  #size = MIN_POOL_SIZE;
  /** How many have been taken since the last lull. */
  #taken = 0;
  #making = 0;
  /** Set unless this is a lull. */
  #cancelFill?: () => void;
  #isClosed = false;

  constructor(clock: Clock, options: KeyPoolOptions = {}) {
    this.#clock = clock;
    this.#options = { cores: 1, isBusy: () => false, generate: generateKey, ...options };
  }

  async take(signal?: AbortSignal): Promise<Uint8Array> {
    signal?.throwIfAborted();
    const taker = Promise.withResolvers<Uint8Array>();
    if (this.#keys.length > 0) taker.resolve(this.#keys.pop()!);
    else this.#waiting.push(taker);
    this.#size = Math.min(Math.max(this.#size, ++this.#taken), MAX_POOL_SIZE);
    this.fillSoon(LULL_MILLISECONDS);
    this.#makeKeys();
    using _ = onAbort(signal, () => {
      const place = this.#waiting.indexOf(taker);
      if (place >= 0) this.#waiting.splice(place, 1);
      taker.reject(signal!.reason);
    });
    return await taker.promise;
  }

  fillSoon(delay: number = FIRST_FILL_MILLISECONDS): void {
    this.#cancelFill?.();
    if (this.#isClosed) return;
    this.#cancelFill = this.#clock.after(delay, () => {
      [this.#cancelFill, this.#taken] = [undefined, 0];
      this.#makeKeys();
    });
  }

  [Symbol.dispose](): void {
    this.#isClosed = true;
    this.#cancelFill?.();
  }

  #makeKeys(): void {
    const { cores, isBusy, generate } = this.#options;
    if (!this.#cancelFill && this.#keys.length < this.#size && isBusy()) {
      this.fillSoon(LULL_MILLISECONDS);
    }
    // While keys are being taken, it keeps ahead by half as many as have been.
    const stock = !this.#cancelFill ? this.#size : Math.min(this.#taken / 2, this.#size);
    const wanted = this.#waiting.length + (this.#isClosed ? 0 : stock - this.#keys.length);
    const idleCores = this.#waiting.length > 0 ? cores : Math.max(1, cores - 1);
    for (; this.#making < Math.min(wanted, idleCores, MAX_KEYS_AT_ONCE); this.#making++) {
      generate().then((key) => {
        if (this.#waiting.length > 0) this.#waiting.shift()!.resolve(key);
        else this.#keys.push(key);
        this.#making--;
        this.#makeKeys();
      }, (error) => {
        this.#making--;
        for (const taker of this.#waiting.splice(0)) taker.reject(error);
      });
    }
  }
}

/** Either way, the primes are sought on another thread. */
export async function generateKey(findPrime = randomPrime): Promise<Uint8Array> {
  const [p, q] = [await findPrime(RSA_BITS / 2), await findPrime(RSA_BITS / 2)];
  const key = p && q && keyFromPrimes(p, q);
  if (key) return key;
  const { privateKey } = await promisify(generateKeyPair)("rsa", { modulusLength: RSA_BITS });
  return new Uint8Array(privateKey.export({ format: "der", type: "pkcs8" }));
}
