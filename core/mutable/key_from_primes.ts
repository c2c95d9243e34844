// An RSA private key from two primes that a library has found, by the rules of FIPS 186-5, A.1.

import { createPrivateKey } from "node:crypto";
import { RSA_BITS } from "./signing_key.ts";

const E = 65537n;
const HALF = BigInt(RSA_BITS / 2);

/** In PKCS #8 DER. Undefined for the rare pair that makes no sound key. */
export function keyFromPrimes(p: bigint, q: bigint): Uint8Array | undefined {
  const n = p * q;
  const hasSize = p >> HALF === 0n && q >> HALF === 0n && n >> (2n * HALF - 1n) === 1n;
  const areApart = (p > q ? p - q : q - p) > 1n << (HALF - 100n);
  if (!hasSize || !areApart || p % E === 1n || q % E === 1n) return undefined;
  const lambda = (p - 1n) * (q - 1n) / euclid(p - 1n, q - 1n).divisor;
  const d = euclid(E, lambda).inverse;
  if (d >> HALF === 0n) return undefined;
  const parts = { n, e: E, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: euclid(q, p).inverse };
  const encoded = Object.entries(parts).map(([name, value]) => [name, toBase64Url(value)]);
  const key = createPrivateKey({
    format: "jwk",
    key: { kty: "RSA", ...Object.fromEntries(encoded) },
  });
  return new Uint8Array(key.export({ format: "der", type: "pkcs8" }));
}

/** The greatest common divisor, and if that is 1, the inverse of `value` by `modulus`. */
function euclid(value: bigint, modulus: bigint): { divisor: bigint; inverse: bigint } {
  let [divisor, rest, inverse, next] = [value, modulus, 1n, 0n];
  while (rest !== 0n) {
    const quotient = divisor / rest;
    [divisor, rest] = [rest, divisor - quotient * rest];
    [inverse, next] = [next, inverse - quotient * next];
  }
  return { divisor, inverse: (inverse + modulus) % modulus };
}

function toBase64Url(value: bigint): string {
  const hex = value.toString(16);
  return Uint8Array.fromHex(hex.length % 2 === 0 ? hex : `0${hex}`)
    .toBase64({ alphabet: "base64url", omitPadding: true });
}
