// The thread behind `Proxy`. It reads as fast as it can, so a delay is no limit on bandwidth.

import { setTimeout as sleep } from "node:timers/promises";
import { writeAll } from "../../base/bytes.ts";
import { LOOPBACK } from "../grid/ports.ts";
import type { Order, Tally } from "./proxy.ts";

const BUFFER_BYTES = 256 * 1024;

/** The way to one server. */
interface Line {
  readonly port: number;
  readonly roundTripMs: number;
  sentByServer: number;
}

const lines: Line[] = [];
/** Reused, because fresh large buffers cost more than the copying does. */
const spareBuffers: Uint8Array[] = [];
let bytes = 0;
let slow: { readonly afterBytes: number; readonly ms: number; line?: Line } | undefined;

const parent = self as unknown as Pick<Worker, "onmessage" | "postMessage">;
parent.onmessage = ({ data: order }: MessageEvent<Order>) => {
  const tally: Tally = { bytes, slowed: slow?.line !== undefined };
  if (order.kind === "forward") {
    const line = { port: order.to, roundTripMs: order.ms, sentByServer: 0 };
    lines.push(line);
    serve(Deno.listen({ hostname: LOOPBACK, port: order.from }), line);
  } else {
    for (const line of lines) line.sentByServer = 0;
    bytes = 0;
    slow = order.kind === "slow" ? { ...order } : undefined;
  }
  parent.postMessage(tally);
};

async function serve(listener: Deno.TcpListener, line: Line): Promise<void> {
  // A connection that breaks is closed at both ends, and they report it.
  for await (const client of listener) join(client, line).catch(() => {});
}

async function join(accepted: Deno.TcpConn, line: Line): Promise<void> {
  using client = accepted;
  // On a real line, TCP's handshake takes a round trip before the first byte can leave.
  await sleep(roundTripOf(line));
  using server = await Deno.connect({ hostname: LOOPBACK, port: line.port });
  await Promise.all([
    carry(client, server, line),
    carry(server, client, line, (length) => {
      line.sentByServer += length;
      if (slow && line.sentByServer >= slow.afterBytes) slow.line ??= line;
    }),
  ]);
}

async function carry(
  source: Deno.TcpConn,
  sink: Deno.TcpConn,
  line: Line,
  onRead?: (length: number) => void,
): Promise<void> {
  sink.setNoDelay(true);
  let delivered = Promise.resolve();
  const deliver = (action: () => Promise<void>): void => {
    const due = performance.now() + roundTripOf(line) / 2;
    delivered = delivered.then(async () => {
      const early = due - performance.now();
      if (early > 0) await sleep(early);
      // If the sink is gone, the other direction finds that out and passes it on.
      await action().catch(() => {});
    });
  };
  while (true) {
    const buffer = spareBuffers.pop() ?? new Uint8Array(BUFFER_BYTES);
    const length = await source.read(buffer).catch(() => null);
    if (length === null) break;
    bytes += length;
    onRead?.(length);
    deliver(async () => {
      await writeAll(sink, buffer.subarray(0, length));
      spareBuffers.push(buffer);
    });
  }
  deliver(() => sink.closeWrite());
  await delivered;
}

function roundTripOf(line: Line): number {
  return slow?.line === line ? slow.ms : line.roundTripMs;
}
