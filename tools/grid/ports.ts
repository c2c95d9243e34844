// Loopback ports that no other test process will pick, even while their node is stopped.

import { existsSync } from "node:fs";

export const LOOPBACK = "127.0.0.1";

const FIRST_PORT = 20_000;
/** From here up the kernel gives ports to outgoing connections. */
const EPHEMERAL_PORTS = 32_768;
const BLOCK_SIZE = 32;
const BLOCK_COUNT = Math.floor((EPHEMERAL_PORTS - FIRST_PORT) / BLOCK_SIZE);
const SOCKET_TABLES = ["/proc/net/tcp", "/proc/net/tcp6"];

/** Ports come in blocks. Listening on a block's first port claims it, until disposal or death. */
export class Ports implements Disposable {
  readonly #claims: Deno.Listener[] = [];
  readonly #unused: number[] = [];

  take(): number {
    while (this.#unused.length === 0) this.#claimBlock();
    return this.#unused.shift()!;
  }

  #claimBlock(): void {
    const start = Math.floor(Math.random() * BLOCK_COUNT);
    for (let i = 0; i < BLOCK_COUNT; i++) {
      const first = FIRST_PORT + (start + i) % BLOCK_COUNT * BLOCK_SIZE;
      const claim = tryListen(first);
      if (!claim) continue;
      this.#claims.push(claim);
      const block = Array.from({ length: BLOCK_SIZE - 1 }, (_, offset) => first + 1 + offset);
      this.#unused.push(...freeAmong(block));
      return;
    }
    throw new Error(`no free ports between ${FIRST_PORT} and ${EPHEMERAL_PORTS}`);
  }

  [Symbol.dispose](): void {
    this.#unused.length = 0;
    for (const claim of this.#claims.splice(0)) claim.close();
  }
}

// Test files are threads of one process. A child that one of them is starting holds a copy of every
// socket for a moment, so a port that is tried by listening on it can stay taken after the try.
function freeAmong(ports: number[]): number[] {
  if (Deno.build.os !== "linux") return ports.filter(isFree);
  const sockets = SOCKET_TABLES.filter(existsSync).map((path) => Deno.readTextFileSync(path));
  const rows = sockets.join("").matchAll(/^ *\d+: \w+:(\w{4}) /gm);
  const used = new Set(rows.map(([, port]) => parseInt(port, 16)));
  return ports.filter((port) => !used.has(port));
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
