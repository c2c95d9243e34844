import assert from "node:assert/strict";
import { NO_LOG } from "../../base/log.ts";
import { serveHttp, textResponse } from "../../node/net/http/server.ts";
import * as net from "../../node/net/limits.ts";
import { startPinnedTls } from "../../node/net/tls/pinned_tls.ts";
import { openPipe } from "../../node/net/pipe.ts";
import { closeQuietly } from "../../node/net/stream.ts";
import { chunksOf } from "../../node/fronts/web/http/body.ts";
import * as web from "../../node/fronts/web/http/limits.ts";
import { serveWeb } from "../../node/fronts/web/http/server.ts";
import { openPort } from "../net/support.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";
import { eventually, RawClient, stoppedTime } from "./support.ts";

const get = (path = "/") => `GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`;
const put = (size: number) => `PUT / HTTP/1.1\r\nHost: x\r\nContent-Length: ${size}\r\n\r\n`;
const OK = /^HTTP\/1.1 200/;
const DAY = 86_400_000;

/** `trickle` is sent just before the limit, and must not move it. */
async function assertClosedAt(time, client: RawClient, limit: number, trickle = "") {
  await time.pass(limit - 1000);
  assert.equal(client.isClosed, false, "it was closed early");
  await client.send(trickle);
  await time.pass(1000);
  await client.closes();
}

Deno.test("the storage server's timeouts", async (t) => {
  using time = stoppedTime();
  const https = async ({ body }) => {
    await body.skip(100);
    return textResponse(200, "fine");
  };
  function serve() {
    const [ours, theirs] = openPipe();
    return { stream: ours, served: serveHttp(theirs, https, NO_LOG) };
  }

  await t.step("silence, and a TLS handshake that stops", async () => {
    await using port = await openPort({ https });
    for (const start of ["", "\x16\x03\x01\x00\x7f\x01\x00\x00\x7b\x03\x03"]) {
      using client = await RawClient.connect(port.location.port, start);
      await time.pass(0);
      await time.pass(0);
      await assertClosedAt(time, client, net.GREETING_MILLISECONDS);
    }
  });

  await t.step("on a full port, a known client gives way once it has been idle", async () => {
    await using port = await openPort({ https, maxConnections: 1 });
    const connect = async () => {
      const socket = await Deno.connect({ hostname: LOOPBACK, port: port.location.port });
      const client = new RawClient(
        await startPinnedTls(socket, { pin: { keyHash: port.keyHash } }),
      );
      await client.send(get());
      await client.hears(OK);
      return client;
    };
    using first = await connect();
    await time.pass(net.GIVE_WAY_MILLISECONDS - 1000);
    await assert.rejects(connect());
    await time.pass(1000);
    using _second = await connect();
    await first.closes();
  });

  await t.step("a head that trickles", async () => {
    using client = new RawClient(serve().stream);
    await client.send("GET / HTTP/1.1\r\n");
    await assertClosedAt(time, client, net.GREETING_MILLISECONDS, "A: b\r\n");
  });

  await t.step("an idle connection", async () => {
    using client = new RawClient(serve().stream);
    await client.send(get());
    await client.hears(OK);
    await assertClosedAt(time, client, net.SERVER_IDLE_MILLISECONDS);
  });

  await t.step("a body may be slow, but may not stop", async () => {
    using client = new RawClient(serve().stream);
    await client.send(put(9));
    for (const byte of "abc") {
      await time.pass(net.STALL_MILLISECONDS - 1000);
      assert.ok(await client.send(byte));
    }
    await assertClosedAt(time, client, net.STALL_MILLISECONDS);
  });

  await t.step("an answer that is not read", async () => {
    const { stream, served } = serve();
    let hasEnded = false;
    served.then(() => hasEnded = true);
    await stream.write(Buffer.from(get()));
    await time.pass(net.STALL_MILLISECONDS - 1000);
    assert.equal(hasEnded, false);
    await time.pass(1000);
    assert.equal(hasEnded, true);
  });
});

Deno.test("the web port's timeouts", async (t) => {
  using ports = new Ports();
  const port = ports.take();
  using time = stoppedTime();
  const seen = { requests: 0, cutOff: 0, cancelled: 0 };
  let work = Promise.withResolvers();
  let socket: WebSocket;
  const FILE_SIZE = 64 * 2 ** 20;

  await using _server = await serveWeb({ host: LOOPBACK, port }, async (request) => {
    seen.requests++;
    if (request.url.endsWith("/work")) await work.promise;
    if (request.url.endsWith("/socket")) {
      const upgrade = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
      socket = upgrade.socket;
      return upgrade.response;
    }
    if (request.url.endsWith("/file")) {
      let left = FILE_SIZE / 2 ** 20;
      const body = new ReadableStream({
        pull: (to) => left-- > 0 ? to.enqueue(new Uint8Array(2 ** 20)) : to.close(),
        cancel: () => void seen.cancelled++,
      });
      return new Response(body, { headers: { "content-length": String(FILE_SIZE) } });
    }
    await Array.fromAsync(chunksOf(request)).catch(() => seen.cutOff++);
    return new Response("fine");
  }, NO_LOG);

  async function pausedDownload() {
    const before = seen.requests;
    const player = await Deno.connect({ hostname: LOOPBACK, port });
    await player.write(Buffer.from(get("/file")));
    await eventually("the request", () => seen.requests > before);
    return player;
  }

  await t.step("silence, and a head that trickles", async () => {
    for (const start of ["", "GET / HTTP/1.1\r\n"]) {
      using client = await RawClient.connect(port, start);
      await assertClosedAt(time, client, web.FIRST_HEAD_MILLISECONDS, start && "A: b\r\n");
    }
  });

  await t.step("an idle connection", async () => {
    using client = await RawClient.connect(port, get());
    await client.hears(OK);
    await assertClosedAt(time, client, web.IDLE_MILLISECONDS, "GET / HT");
  });

  await t.step("an upload may be slow; one that stops is never taken as whole", async () => {
    using client = await RawClient.connect(port, put(3));
    for (const byte of "abc") {
      await time.pass(web.BODY_STALL_MILLISECONDS - 1000);
      await client.send(byte);
    }
    await client.hears(OK);
    await client.send(`${put(3)}a`);
    await assertClosedAt(time, client, web.BODY_STALL_MILLISECONDS);
    await eventually("the upload to fail", () => seen.cutOff === 1);
  });

  await t.step("long work, a WebSocket and a paused player last a day", async () => {
    using patient = await RawClient.connect(port, get("/work"));
    using listener = await RawClient.connect(
      port,
      "GET /socket HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${"A".repeat(22)}==\r\n\r\n`,
    );
    await listener.hears(/^HTTP\/1.1 101/);
    using player = await pausedDownload();
    await time.pass(DAY);
    work.resolve();
    await patient.hears(OK);
    socket.send("still here");
    await listener.hears(/still here/);
    const buffer = new Uint8Array(2 ** 20);
    for (let left = FILE_SIZE; left > 0;) left -= await player.read(buffer) ?? assert.fail("cut");
  });

  await t.step("a full port keeps work in progress, and a stalled reader gives way", async () => {
    using clients = new DisposableStack();
    work = Promise.withResolvers();
    seen.cancelled = 0;
    const player = await pausedDownload();
    clients.defer(() => closeQuietly(player));
    clients.defer(() => work.resolve());
    const [before, busy] = [seen.requests, []];
    while (busy.length < web.MAX_CONNECTIONS - 1) {
      busy.push(clients.use(await RawClient.connect(port, get("/work"))));
    }
    await eventually("every request", () => seen.requests === before + busy.length);
    const refused = clients.use(await RawClient.connect(port, get()));
    await refused.hears(/^HTTP\/1.1 503/);
    await time.pass(0);
    await refused.closes();
    assert.equal(seen.cancelled, 0);
    // Past the limit: exactly at it, the reader would tie with the newcomer that has just gone idle.
    await time.pass(web.GIVE_WAY_MILLISECONDS + 1000);
    await clients.use(await RawClient.connect(port, get())).hears(OK);
    await time.pass(0);
    await eventually("the download to end", () => seen.cancelled === 1);
    assert.ok(busy.every((client) => !client.isClosed));
  });
});
