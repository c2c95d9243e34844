// What talking to a Tor and to an I2P router have in common.

import { Backoff } from "../../base/backoff.ts";
import type { DaemonEndpoint } from "../../config/node_config.ts";
import { hostAndPort } from "../../core/addresses.ts";
import { textOf, utf8, writeAll } from "../../base/bytes.ts";
import { type Clock, sleep } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { onAbort } from "../../base/cancel.ts";
import { type ByteStream, closeQuietly } from "./stream.ts";

/** The longest line is one with an I2P key, of about 1 KiB. */
export const MAX_LINE_SIZE = 16 * 1024;
/** For what a daemon answers by itself, without its network. */
export const ANSWER_MILLISECONDS = 30_000;
const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 15_000;

function describeEndpoint(endpoint: DaemonEndpoint): string {
  return "path" in endpoint ? endpoint.path : hostAndPort(endpoint);
}

export async function connectToDaemon(
  daemon: string,
  endpoint: DaemonEndpoint,
  signal?: AbortSignal,
): Promise<Deno.Conn> {
  try {
    if ("path" in endpoint) return await Deno.connect({ transport: "unix", path: endpoint.path });
    const socket = await Deno.connect({ hostname: endpoint.host, port: endpoint.port, signal });
    socket.setNoDelay(true);
    return socket;
  } catch (cause) {
    signal?.throwIfAborted();
    const message = `cannot reach ${daemon} at ${describeEndpoint(endpoint)}: ${messageOf(cause)}`;
    throw new TahoeError("unreachable", message, { cause });
  }
}

/** Closes `socket` if `exchange` fails or `signal` fires meanwhile. */
export async function orClose<Result>(
  socket: { close(): void },
  signal: AbortSignal | undefined,
  exchange: () => Promise<Result>,
): Promise<Result> {
  using _ = onAbort(signal, () => closeQuietly(socket));
  try {
    return await exchange();
  } catch (cause) {
    closeQuietly(socket);
    signal?.throwIfAborted();
    throw cause instanceof TahoeError
      ? cause
      : new TahoeError("unreachable", messageOf(cause), { cause });
  }
}

export async function readExactly(
  stream: ByteStream,
  size: number,
  daemon: string,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(size);
  for (let filled = 0; filled < size;) {
    const count = await stream.read(bytes.subarray(filled));
    if (count === null) throw new TahoeError("unreachable", `${daemon} hung up`);
    filled += count;
  }
  return bytes;
}

/** A byte at a time, because what follows the line may belong to the next protocol. */
export async function readLine(stream: ByteStream, daemon: string): Promise<string> {
  const line: number[] = [];
  while (line.length <= MAX_LINE_SIZE) {
    const [byte] = await readExactly(stream, 1, daemon);
    if (byte === 0x0a) return textOf(Uint8Array.from(line)).replace(/\r$/, "");
    line.push(byte);
  }
  throw new TahoeError("malformed", `${daemon} sent a line of over ${MAX_LINE_SIZE} bytes`);
}

/** No word can start another word, or another command. */
export async function writeCommand(
  stream: ByteStream,
  words: readonly string[],
  ending: string,
): Promise<void> {
  if (!words.every((word) => /^[!#-[\]-~]+$/.test(word))) {
    throw new TahoeError("malformed", `${words[0]} cannot take a space, quote or line break`);
  }
  await writeAll(stream, utf8(words.join(" ") + ending));
}

/** The runtime starts TLS only on TCP, so a Unix socket is spliced to a loopback connection. */
export async function asTcp(socket: Deno.Conn): Promise<Deno.TcpConn> {
  if (socket.localAddr.transport === "tcp") return socket as Deno.TcpConn;
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const near = await Deno.connect({ hostname: "127.0.0.1", port: listener.addr.port });
  const isOurs = ({ remoteAddr: { hostname, port } }: Deno.TcpConn) =>
    hostname === near.localAddr.hostname && port === near.localAddr.port;
  let far = await listener.accept();
  for (; !isOurs(far); far = await listener.accept()) far.close();
  for (const end of [near, far]) end.setNoDelay(true);
  const ends = [socket, far];
  Promise.race(ends.map((from, i) => from.readable.pipeTo(ends[1 - i].writable)))
    .catch(() => {}).finally(() => ends.forEach(closeQuietly));
  return near;
}

/** Runs `serve` again whenever it ends, until `signal` fires. It calls `onUp` once it works. */
export async function keepUp(
  serve: (onUp: () => void) => Promise<void>,
  onChange: (problem: string | undefined) => void,
  clock: Clock,
  signal: AbortSignal,
): Promise<void> {
  const backoff = new Backoff(FIRST_RETRY_MILLISECONDS, LAST_RETRY_MILLISECONDS);
  let last: string | undefined;
  const onUp = (): void => {
    backoff.reset();
    onChange(last = undefined);
  };
  while (!signal.aborted) {
    const problem = await serve(onUp).then(() => "the connection ended", messageOf);
    if (!signal.aborted && problem !== last) onChange(last = problem);
    await sleep(clock, backoff.next(), signal).catch(() => {});
  }
}

/** One session with a daemon for all who need it, opened again once it has been lost. */
export class SharedSession<Session extends { readonly lost: Promise<unknown>; close(): void }> {
  readonly #closing = new AbortController();
  #current?: Promise<Session>;
  #over?: Promise<unknown>;

  constructor(readonly open: (signal: AbortSignal) => Promise<Session>) {}

  get(): Promise<Session> {
    const { signal } = this.#closing;
    signal.throwIfAborted();
    if (this.#current) return this.#current;
    const opening = this.#current = this.open(signal);
    this.#over = opening.then(async (session) => {
      using _ = onAbort(signal, () => session.close());
      await session.lost;
    }).catch(() => {}).finally(() => this.#current = undefined);
    return opening;
  }

  async close(): Promise<void> {
    this.#closing.abort(new TahoeError("unreachable", "the node is stopping"));
    await this.#over;
  }
}
