// Two streams joined in memory, for a node that talks to itself.

import type { ByteStream } from "./stream.ts";

/** One direction. A write waits for a read, and is copied straight into its buffer. */
class Channel {
  #reader?: { into: Uint8Array; done: (count: number | null) => void };
  #writer?: { bytes: Uint8Array; done: (count: number) => void; fail: (error: Error) => void };
  #isClosed = false;

  read(into: Uint8Array): Promise<number | null> {
    return new Promise((done) => {
      this.#reader = { into, done };
      this.#settle();
    });
  }

  write(bytes: Uint8Array): Promise<number> {
    return new Promise((done, fail) => {
      this.#writer = { bytes, done, fail };
      this.#settle();
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#settle();
  }

  #settle(): void {
    if (this.#isClosed) {
      this.#reader?.done(null);
      this.#writer?.fail(new Error("the connection is closed"));
    } else if (this.#reader && this.#writer) {
      const piece = this.#writer.bytes.subarray(0, this.#reader.into.length);
      this.#reader.into.set(piece);
      this.#reader.done(piece.length);
      this.#writer.done(piece.length);
    } else return;
    this.#reader = this.#writer = undefined;
  }
}

export function openPipe(): [ByteStream, ByteStream] {
  const end = (incoming: Channel, outgoing: Channel): ByteStream => ({
    read: (into) => incoming.read(into),
    write: (bytes) => outgoing.write(bytes),
    close(): void {
      incoming.close();
      outgoing.close();
    },
  });
  const [forth, back] = [new Channel(), new Channel()];
  return [end(back, forth), end(forth, back)];
}
