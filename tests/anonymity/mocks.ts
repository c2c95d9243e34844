// A SOCKS proxy and a SAM router that lead only to what the test has set up.

import { randomBytes } from "node:crypto";
import { concat, textOf, utf8, writeAll } from "../../base/bytes.ts";
import { i2pHostOf } from "../../core/i2p_destination.ts";
import { readExactly, readLine } from "../../node/net/daemon.ts";
import { closeQuietly } from "../../node/net/stream.ts";
import { waitFor } from "../../tools/grid/process.ts";

export function serve(address, handle) {
  const listener = Deno.listen(address);
  const open = new Set<Deno.Conn>();
  (async () => {
    for await (const socket of listener) {
      open.add(socket);
      handle(socket).catch(() => closeQuietly(socket));
    }
  })().catch(() => {});
  const hangUp = () => open.forEach(closeQuietly);
  const stop = () => [closeQuietly(listener), hangUp()];
  return { address: listener.addr, hangUp, stop, [Symbol.dispose]: stop };
}

export const loopback = (port = 0) => ({ hostname: "127.0.0.1", port });

function splice(...ends) {
  return Promise.race(ends.map((from, i) => from.readable.pipeTo(ends[1 - i].writable)))
    .finally(() => ends.forEach(closeQuietly));
}

/** `names` leads from a host name to a loopback port. */
export function mockSocks(address, names: Record<string, number>) {
  const asked: string[] = [];
  const server = serve(address, async (socket) => {
    const read = (size) => readExactly(socket, size, "the client");
    await read(3);
    await writeAll(socket, Uint8Array.of(5, 0));
    const [, , , kind, size] = await read(5);
    const host = kind === 3 ? textOf(await read(size)) : "(not a name)";
    const [high, low] = await read(2);
    asked.push(`${host}:${high << 8 | low}`);
    const target = names[host] && await Deno.connect(loopback(names[host]));
    await writeAll(socket, Uint8Array.of(5, target ? 0 : 4, 0, 1, 0, 0, 0, 0, 0, 0));
    await (target ? splice(socket, target) : socket.close());
  });
  return { ...server, asked };
}

export function mockSam(address) {
  const sessions = new Map<string, { host: string; acceptors: Deno.Conn[] }>();
  const newKey = () =>
    concat([randomBytes(384), Uint8Array.of(5, 0, 4, 0, 7, 0, 0), randomBytes(288)]).toBase64()
      .replaceAll("+", "-").replaceAll("/", "~");
  const say = (socket, line) => writeAll(socket, utf8(`${line}\n`));
  const server = serve(address, async (socket) => {
    while (true) {
      const [first, second, ...rest] = (await readLine(socket, "the client")).split(" ");
      const { ID, DESTINATION, NAME } = Object.fromEntries(rest.map((word) => word.split(/=(.*)/)));
      if (first === "HELLO") await say(socket, "HELLO REPLY RESULT=OK VERSION=3.2");
      else if (first === "DEST") await say(socket, `DEST REPLY PUB=unused PRIV=${newKey()}`);
      else if (first === "NAMING") await say(socket, `NAMING REPLY RESULT=OK VALUE=${NAME}`);
      else if (first === "SESSION") {
        const key = DESTINATION === "TRANSIENT" ? newKey() : DESTINATION;
        sessions.set(ID, { host: i2pHostOf(key), acceptors: [] });
        await say(socket, `SESSION STATUS RESULT=OK DESTINATION=${key}`);
        return void await readLine(socket, "the client").finally(() => sessions.delete(ID));
      } else if (second === "ACCEPT") {
        await say(socket, "STREAM STATUS RESULT=OK");
        return void sessions.get(ID).acceptors.push(socket);
      } else {
        const peer = [...sessions.values()].find(({ host }) => host === DESTINATION);
        if (!peer) return await say(socket, "STREAM STATUS RESULT=CANT_REACH_PEER");
        const acceptor = await waitFor("an acceptor", () => peer.acceptors.shift());
        await say(acceptor, "caller FROM_PORT=0 TO_PORT=3457");
        await say(socket, "STREAM STATUS RESULT=OK");
        return await splice(socket, acceptor);
      }
    }
  });
  return { ...server, sessions };
}
