/** The part of `Deno.Conn` that protocols use. One read and one write may be pending at a time. */
export interface ByteStream {
  /** Null at the end. */
  read(into: Uint8Array): Promise<number | null>;
  /** It may take only the first bytes, and says how many. */
  write(bytes: Uint8Array): Promise<number>;
  close(): void;
}

/** A stream that can be kept between requests. */
export interface ReusableStream extends ByteStream {
  /** Whether it is open, with nothing waiting to be read. */
  isQuiet(): boolean;
  /** Whatever is pending fails with `error`. */
  close(error?: unknown): void;
}

/** A stream to a peer that has proved its key. */
export type SecureStream = ReusableStream;

/** For a socket or listener that may be closed already. */
export function closeQuietly(resource: { close(): void }): void {
  try {
    resource.close();
  } catch (error) {
    if (!(error instanceof Deno.errors.BadResource)) throw error;
  }
}
