import assert from "node:assert/strict";
import { textOf, utf8 } from "../../base/bytes.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import { NO_LOG } from "../../base/log.ts";
import { LogFeed } from "../../core/log_feed.ts";
import { PrivateLogs } from "../../node/fronts/web/private_logs.ts";
import { serveWeb } from "../../node/fronts/web/http/server.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";

Deno.test("the log's WebSocket", async (t) => {
  using ports = new Ports();
  const port = await ports.take();
  const feed = new LogFeed(NO_LOG);
  using logs = new PrivateLogs(feed, "right");
  await using _server = await serveWeb({ host: LOOPBACK, port }, (r) => logs.answer(r), NO_LOG);

  /** A client that reads only when it is told to. */
  async function open(authorization?: string) {
    const connection = await Deno.connect({ hostname: LOOPBACK, port });
    const head = [
      "GET /private/logs/v1 HTTP/1.1",
      "Host: gateway",
      "Connection: Upgrade",
      "Upgrade: websocket",
      "Sec-WebSocket-Version: 13",
      `Sec-WebSocket-Key: ${new Uint8Array(16).toBase64()}`,
      ...authorization ? [`Authorization: ${authorization}`] : [],
    ];
    await connection.write(utf8(`${head.join("\r\n")}\r\n\r\n`));
    const buffer = new Uint8Array(1 << 20);
    const read = async () => textOf(buffer.subarray(0, await connection.read(buffer)));
    const status = (await read()).split(" ")[1];
    return { status, read, [Symbol.dispose]: () => connection.close() };
  }

  await t.step("refuses a missing or wrong token", async () => {
    for (const header of [undefined, "tahoe-lafs wrong", "tahoe-lafs righ", "Bearer right"]) {
      using client = await open(header);
      assert.equal(client.status, "401", header);
    }
  });

  await t.step("drops what a stalled reader has no room for, and tells it", async () => {
    using client = await open("tahoe-lafs right");
    assert.equal(client.status, "101");
    const count = 10_000;
    for (let i = 0; i < count; i++) {
      if (i % 100 === 0) await sleep(systemClock, 1);
      feed.log("info", `URI:CHK:secret ${"x".repeat(3000)}`);
    }
    let text = "";
    const ticker = setInterval(() => feed.log("info", "the end"), 20);
    try {
      while (!text.slice(-(1 << 21)).includes("the end")) text += await client.read();
    } finally {
      clearInterval(ticker);
    }
    const received = text.split("URI:CHK:***").length - 1;
    const dropped = [...text.matchAll(/(\d+) log lines were dropped/g)]
      .reduce((sum, [, number]) => sum + Number(number), 0);
    assert.ok(received > 0 && received < count / 2, `${received} were kept`);
    assert.ok(received + dropped >= count);
    assert.ok(!text.includes("secret"));
  });
});
