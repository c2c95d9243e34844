import { connect, createServer, type Socket } from "node:net";
import { LOOPBACK } from "./grid.ts";

/** Forwards loopback ports, and can stall after a number of bytes, as a failing line does. */
export class Relay {
  /** The only port, of those that it forwards to, for which it takes new connections. */
  only?: number;
  readonly #sockets = new Set<Socket>();
  readonly #listeners = [];
  #allowance = Infinity;
  #onStall = () => {};

  forward(from: number, to: number): void {
    const listener = createServer((near) => {
      if ((this.only ?? to) !== to) return void near.destroy();
      const far = connect(to, LOOPBACK);
      for (const [source, sink] of [[near, far], [far, near]]) {
        this.#sockets.add(source);
        source.setNoDelay(true).on("error", () => {}).on("close", () => sink.destroy());
        source.on("data", (bytes) => {
          this.#allowance -= bytes.length;
          this.#allowance < 0 ? this.#onStall() : sink.write(bytes);
        });
      }
    });
    this.#listeners.push(listener.listen(from, LOOPBACK));
  }

  /** Resolves once it has stalled. Bytes in both directions count. */
  stallAfter(bytes: number): Promise<void> {
    this.#allowance = bytes;
    return new Promise((resolve) => this.#onStall = resolve);
  }

  /** Ends every connection. New ones work. */
  hangUp(): void {
    for (const socket of this.#sockets) socket.destroy();
    this.#sockets.clear();
    this.#allowance = Infinity;
  }

  [Symbol.dispose](): void {
    for (const listener of this.#listeners) listener.close();
    this.hangUp();
  }
}
