// A loopback proxy that delays and counts what it forwards. It works in a thread of its own.

import { LOOPBACK, Ports } from "../grid/ports.ts";

export type Order =
  | { readonly kind: "forward"; readonly from: number; readonly to: number; readonly ms: number }
  | { readonly kind: "slow"; readonly afterBytes: number; readonly ms: number }
  | { readonly kind: "reset" };

export interface Tally {
  /** In both directions, over all connections. */
  readonly bytes: number;
  /** Whether a server has been made slow. */
  readonly slowed: boolean;
}

const ADDRESS = new RegExp(`(?<=${RegExp.escape(LOOPBACK)}:)\\d+`, "g");

/** Await each call before making the next. */
export class Proxy implements Disposable {
  readonly #worker = new Worker(import.meta.resolve("./proxy_worker.ts"), { type: "module" });
  readonly #ports = new Ports();
  readonly #roundTripMs: number;

  constructor(roundTripMs: number) {
    this.#roundTripMs = roundTripMs;
  }

  /** Gives `text` with each loopback address replaced by one that leads there through the proxy. */
  async reroute(text: string): Promise<string> {
    const ports = new Map<string, number>();
    for (const to of new Set(text.match(ADDRESS))) {
      const from = this.#ports.take();
      await this.#tell({ kind: "forward", from, to: Number(to), ms: this.#roundTripMs });
      ports.set(to, from);
    }
    if (ports.size === 0) throw new Error("there is no loopback address to reroute");
    return text.replace(ADDRESS, (to) => String(ports.get(to)));
  }

  /** The first server to send `afterBytes` from now on gets this round trip, until `reset`. */
  async slowFirstToSend(afterBytes: number, roundTripMs: number): Promise<void> {
    await this.#tell({ kind: "slow", afterBytes, ms: roundTripMs });
  }

  /** Resolves to what has happened since the last reset. */
  reset(): Promise<Tally> {
    return this.#tell({ kind: "reset" });
  }

  [Symbol.dispose](): void {
    this.#worker.terminate();
    this.#ports[Symbol.dispose]();
  }

  #tell(order: Order): Promise<Tally> {
    return new Promise((resolve, reject) => {
      this.#worker.onmessage = ({ data }) => resolve(data);
      this.#worker.onerror = ({ message }) => reject(new Error(`the proxy failed: ${message}`));
      this.#worker.postMessage(order);
    });
  }
}
