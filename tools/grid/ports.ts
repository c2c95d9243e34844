// Loopback ports that no other test process will pick, even while their node is stopped.

export const LOOPBACK = "127.0.0.1";

const FIRST_PORT = 20_000;
/** From here up the kernel gives ports to outgoing connections. */
const EPHEMERAL_PORTS = 32_768;
const BLOCK_SIZE = 32;
const BLOCK_COUNT = Math.floor((EPHEMERAL_PORTS - FIRST_PORT) / BLOCK_SIZE);

/** Ports come in blocks. Listening on a block's first port claims it, until disposal or death. */
export class Ports implements Disposable {
  readonly #claims: Deno.Listener[] = [];
  readonly #unused: number[] = [];

  take(): number {
    while (true) {
      const port = this.#unused.shift();
      if (port === undefined) this.#claimBlock();
      else if (isFree(port)) return port;
    }
  }

  #claimBlock(): void {
    const start = Math.floor(Math.random() * BLOCK_COUNT);
    for (let i = 0; i < BLOCK_COUNT; i++) {
      const first = FIRST_PORT + (start + i) % BLOCK_COUNT * BLOCK_SIZE;
      const claim = tryListen(first);
      if (!claim) continue;
      this.#claims.push(claim);
      for (let port = first + 1; port < first + BLOCK_SIZE; port++) this.#unused.push(port);
      return;
    }
    throw new Error(`no free ports between ${FIRST_PORT} and ${EPHEMERAL_PORTS}`);
  }

  [Symbol.dispose](): void {
    this.#unused.length = 0;
    for (const claim of this.#claims.splice(0)) claim.close();
  }
}

function isFree(port: number): boolean {
  using listener = tryListen(port);
  return listener !== undefined;
}

function tryListen(port: number): Deno.Listener | undefined {
  try {
    return Deno.listen({ hostname: LOOPBACK, port });
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse)) throw error;
  }
}
