// An accepted connection as the stream that ssh2 takes. The listener of `node:net` would give one,
// but it ends, without a word, at the first accept that fails.

import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { writeAll } from "../../../base/bytes.ts";
import { closeQuietly } from "../../net/stream.ts";

const READ_SIZE = 64 * 1024;

export class Socket extends Duplex {
  readonly remoteAddress: string;
  readonly #connection: Deno.TcpConn;
  readonly #cutOff: () => void;
  readonly #incoming = Buffer.allocUnsafe(READ_SIZE);
  #isWriting = false;

  /** `cutOff` ends a write that is stuck, which closing does not. */
  constructor(connection: Deno.TcpConn, cutOff: () => void) {
    super({ allowHalfOpen: false });
    this.remoteAddress = connection.remoteAddr.hostname;
    this.#connection = connection;
    this.#cutOff = cutOff;
    try {
      connection.setNoDelay(true);
    } catch {
      // The client has left already, as the first read will show.
    }
  }

  override _read(): void {
    this.#connection.read(this.#incoming).then(
      (count) => this.push(count === null ? null : Buffer.from(this.#incoming.subarray(0, count))),
      (error) => this.destroy(error),
    );
  }

  override _writev(pieces: { chunk: Buffer }[], done: (error?: Error) => void): void {
    const chunks = pieces.map(({ chunk }) => chunk);
    this.#isWriting = true;
    writeAll(this.#connection, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
      .finally(() => this.#isWriting = false)
      .then(() => done(), done);
  }

  override _final(done: (error?: Error) => void): void {
    this.#connection.closeWrite().then(() => done(), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (this.#isWriting) this.#cutOff();
    closeQuietly(this.#connection);
    done(error);
  }
}
