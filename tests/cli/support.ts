import assert from "node:assert/strict";
import { concat, textOf, utf8, writeAll } from "../../base/bytes.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";

/** A gateway that says whatever the test tells it to, byte for byte. */
export class MockGateway implements Disposable {
  readonly #ports = new Ports();
  readonly #listener = Deno.listen({ hostname: LOOPBACK, port: this.#ports.take() });
  readonly url = `http://${LOOPBACK}:${this.#listener.addr.port}`;
  /** Called once a request's head has arrived. The connection closes when it returns. */
  handle: (exchange: Exchange) => unknown = () => {};

  constructor() {
    (async () => {
      for await (const connection of this.#listener) this.#serve(connection);
    })();
  }

  async #serve(connection: Deno.Conn) {
    using _connection = connection;
    const buffer = new Uint8Array(65536);
    let head = "";
    while (!head.endsWith("\r\n\r\n") && await connection.read(buffer.subarray(0, 1))) {
      head += textOf(buffer.subarray(0, 1));
    }
    await this.handle({
      head,
      send: (...parts) =>
        writeAll(connection, concat(parts.map((p) => typeof p === "string" ? utf8(p) : p)))
          .catch(() => {}),
      async drain() {
        let total = 0;
        for (let count; (count = await connection.read(buffer).catch(() => null));) total += count;
        return total;
      },
    });
  }

  [Symbol.dispose]() {
    this.#listener.close();
    this.#ports[Symbol.dispose]();
  }
}

export interface Exchange {
  head: string;
  send(...parts: (string | Uint8Array)[]): Promise<void>;
  /** Reads until the client closes, and gives the number of bytes. */
  drain(): Promise<number>;
}

export function okHead(length: number, ...headers: string[]): string {
  return ["HTTP/1.1 200 OK", `Content-Length: ${length}`, ...headers, "", ""].join("\r\n");
}

export function assertFails(outcome: { code: number; stderr: string }, message: RegExp) {
  assert.equal(outcome.code, 1, outcome.stderr);
  assert.match(outcome.stderr, message);
  assert.doesNotMatch(outcome.stderr, /internal error|\n\s+at /);
}

export function namesIn(folder: string): string[] {
  return [...Deno.readDirSync(folder)].map((entry) => entry.name).sort();
}
