import assert from "node:assert/strict";
import { utf8 } from "../../base/bytes.ts";
import { NO_LOG } from "../../base/log.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { HttpsPool } from "../../node/net/http/https_pool.ts";
import { setListenerNoDelay } from "../../node/net/tls/no_delay.ts";
import { SharedPort } from "../../node/net/shared_port.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { untilClosed } from "../support/grid.ts";
import { IDENTITY, locationAt, openPort } from "./support.ts";

const https = () => Promise.resolve({ status: 200 });
const textFrom = (connection: Deno.Conn) => new Response(connection.readable).text();

function clientOf({ location, keyHash }) {
  const pool = new HttpsPool({ location, pin: { keyHash }, dial: dialDirect });
  const question = { method: "GET", target: "/", headers: [] } as const;
  return {
    status: () =>
      pool.ask(question, ({ status }) => Promise.resolve(status), { isRepeatable: false }),
    [Symbol.dispose]: () => pool.close(),
  };
}

Deno.test("Foolscap's greeting is recognised byte by byte, beside HTTPS", async () => {
  await using port = await openPort({
    https,
    foolscap: async (connection, firstBytes) => void await connection.write(firstBytes),
  });
  const connection = await dialDirect(port.location);
  for (const byte of utf8("GET /id/")) {
    await connection.write(Uint8Array.of(byte));
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  assert.equal(await textFrom(connection), "GET /id/");
  using client = clientOf(port);
  assert.equal(await client.status(), 200);
});

Deno.test("without Foolscap its clients are told so, and rubbish harms nobody", async () => {
  await using port = await openPort({ https });
  const answerTo = async (text: string) => {
    const connection = await dialDirect(port.location);
    await connection.write(utf8(text));
    return await textFrom(connection).catch(() => "");
  };
  assert.match(await answerTo("GET /id/abc HTTP/1.1\r\n\r\n"), /^HTTP.* Foolscap is not served/);
  assert.doesNotMatch(await answerTo("GET /storage/v1/version HTTP/1.1\r\n\r\n"), /HTTP/);
  using client = clientOf(port);
  assert.equal(await client.status(), 200);
});

Deno.test("a port in use is a clear error, and leaves the others unbound", async () => {
  using ports = new Ports();
  const [free, taken] = [ports.take(), ports.take()];
  using _holder = Deno.listen({ hostname: LOOPBACK, port: taken });
  const endpoints = [locationAt(free), locationAt(taken)];
  await assert.rejects(SharedPort.listen({ endpoints, identity: IDENTITY, https, log: NO_LOG }), {
    name: "TahoeError",
    message: `cannot listen on ${LOOPBACK}:${taken}: the port is already in use`,
  });
  await untilClosed(free);
  await assert.rejects(dialDirect(locationAt(free)), { kind: "unreachable" });
});

Deno.test("when the port is full, silent strangers give way and known clients stay", async () => {
  await using port = await openPort({ https, maxConnections: 2 });
  using first = clientOf(port);
  using second = clientOf(port);
  using third = clientOf(port);
  await first.status();
  const stranger = await dialDirect(port.location);
  assert.equal(await second.status(), 200);
  assert.equal(await textFrom(stranger), "");
  await assert.rejects(third.status(), { kind: "unreachable" });
  assert.equal(await first.status(), 200);
});

Deno.test("the inner listener takes no connection but our own splices", async () => {
  const { listenTls } = Deno;
  let innerPort = 0;
  Deno.listenTls = (options) => {
    const listener = listenTls(options);
    innerPort = listener.addr.port;
    return listener;
  };
  await using port = await openPort({ https }).finally(() => Deno.listenTls = listenTls);
  using direct = clientOf({ ...port, location: locationAt(innerPort) });
  await assert.rejects(direct.status(), { kind: "unreachable" });
});

Deno.test("a listener's socket is found, to turn Nagle's algorithm off", () => {
  const listener = Deno.listen({ hostname: LOOPBACK, port: 0 });
  assert.equal(setListenerNoDelay(listener.addr), true);
  listener.close();
  assert.equal(setListenerNoDelay(listener.addr), false);
});

Deno.test("a direct dial refuses a location on another network", async () => {
  await using port = await openPort();
  await assert.rejects(dialDirect({ ...port.location, network: "tor" }), { kind: "unsupported" });
});
