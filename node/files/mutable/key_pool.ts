// Every mutable file and directory needs an RSA key, which takes about 100 ms to make.

import type { Clock } from "../../../base/clock.ts";
import { RSA_BITS } from "../../../core/mutable/signing_key.ts";

const POOL_SIZE = 8;
/** Refilling waits for a lull, so that it does not compete with the work that emptied the pool. */
const LULL_MILLISECONDS = 2000;
/** A node that is started for one command need not pay for a pool at all. */
const FIRST_FILL_MILLISECONDS = 15_000;

export interface KeySource {
  /** A private key in DER that is given to nobody else. */
  take(): Promise<Uint8Array>;
}

export class KeyPool implements KeySource, Disposable {
  readonly #clock: Clock;
  readonly #keys: Promise<Uint8Array>[] = [];
  #cancelFill?: () => void;
  #isFilling = false;
  #isClosed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  take(): Promise<Uint8Array> {
    const key = this.#keys.shift() ?? generateKey();
    if (this.#keys.length === 0) this.#keys.push(generateKey());
    this.fillSoon(LULL_MILLISECONDS);
    return key;
  }

  fillSoon(delay: number = FIRST_FILL_MILLISECONDS): void {
    this.#cancelFill?.();
    if (!this.#isClosed) {
      this.#cancelFill = this.#clock.after(delay, () => this.#fill());
    }
  }

  [Symbol.dispose](): void {
    this.#isClosed = true;
    this.#cancelFill?.();
  }

  async #fill(): Promise<void> {
    if (this.#isFilling) return;
    this.#isFilling = true;
    while (!this.#isClosed && this.#keys.length < POOL_SIZE) {
      this.#keys.push(generateKey());
      await Promise.allSettled(this.#keys);
    }
    this.#isFilling = false;
  }
}

/** Web Crypto does this on another thread. */
async function generateKey(): Promise<Uint8Array> {
  const publicExponent = Uint8Array.of(1, 0, 1);
  const algorithm = { name: "RSA-PSS", hash: "SHA-256", modulusLength: RSA_BITS, publicExponent };
  const { privateKey } = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  return new Uint8Array(await crypto.subtle.exportKey("pkcs8", privateKey));
}
