// Random primes from the system's OpenSSL, which finds them twice as fast as the runtime does.

const CALLS = {
  OPENSSL_init_crypto: { parameters: ["u64", "pointer"], result: "i32" },
  BN_secure_new: { parameters: [], result: "pointer" },
  BN_generate_prime_ex: {
    parameters: ["pointer", "i32", "i32", "pointer", "pointer", "pointer"],
    result: "i32",
    nonblocking: true,
  },
  BN_bn2binpad: { parameters: ["pointer", "buffer", "i32"], result: "i32" },
  BN_clear_free: { parameters: ["pointer"], result: "void" },
} as const;

/** Or its clean-up at exit would pull the library from under a search that is still running. */
const OPENSSL_INIT_NO_ATEXIT = 0x80000n;

let openssl: Deno.DynamicLibrary<typeof CALLS>["symbols"] | null | undefined;

/** Its top two bits are set. It is sought on another thread. Undefined without a working OpenSSL 3. */
export async function randomPrime(bits: number): Promise<bigint | undefined> {
  if (openssl === undefined) openssl = load();
  const prime = openssl?.BN_secure_new();
  if (!openssl || !prime) return undefined;
  try {
    const bytes = new Uint8Array(bits / 8);
    const isFound = await openssl.BN_generate_prime_ex(prime, bits, 0, null, null, null) === 1 &&
      openssl.BN_bn2binpad(prime, bytes, bytes.length) === bytes.length;
    return isFound ? BigInt(`0x${bytes.toHex()}`) : undefined;
  } finally {
    openssl.BN_clear_free(prime);
  }
}

function load(): typeof openssl {
  try {
    if (Deno.build.os !== "linux") return null;
    const { symbols } = Deno.dlopen("libcrypto.so.3", CALLS);
    return symbols.OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, null) === 1 ? symbols : null;
  } catch {
    return null;
  }
}
