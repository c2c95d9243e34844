// Input past a limit, sent to real nodes. Each refusal must come long before any timeout would.

import assert from "node:assert/strict";
import { parseNurl } from "../../core/addresses.ts";
import * as foolscap from "../../node/foolscap/limits.ts";
import * as net from "../../node/net/limits.ts";
import { startPinnedTls } from "../../node/net/tls/pinned_tls.ts";
import { authorizationOf, secretHeaders } from "../../node/storage/http/headers.ts";
import * as web from "../../node/fronts/web/http/limits.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK } from "../support/grid.ts";
import { eventually, RawClient, tubPortOf, webPortOf } from "./support.ts";

const MIB = 2 ** 20;
/** A node's peak, of which about 100 MiB is there at the start. */
const MEMORY_CAP = 400 * MIB;
const ENDLESS = 1024 * MIB;
const LETTERS = Buffer.alloc(MIB, "a");

/** Sends `start`, then more and more, until the node answers or hangs up. */
async function flood(client: RawClient, start: string, piece = LETTERS): Promise<string> {
  using _ = client;
  await client.send(start);
  let sent = 0;
  (async () => {
    while (sent < ENDLESS && !client.heard && await client.send(piece)) sent += piece.length;
  })();
  await eventually("a refusal", () => client.heard || client.isClosed);
  assert.ok(sent < ENDLESS / 4, `it took ${sent} bytes`);
  return client.heard;
}

gridTest("every listener refuses what is past its limits, and serves on", async (grid, step) => {
  const [introducer, gatherer, server] = await Promise.all([
    grid.addIntroducer(),
    grid.addGatherer(),
    grid.addServer(),
  ]);
  const gateway = await grid.addGateway({ shares: { needed: 1, happy: 1, total: 1 } });
  let files = 0;
  async function anotherClientIsServed() {
    const body = seededBytes(files++, 100_000);
    const cap = await (await gateway.fetch("uri", { method: "PUT", body })).text();
    assertSameBytes(await (await gateway.fetch(`uri/${cap}`)).bytes(), body);
    for (const node of [introducer, gatherer]) await (await node.fetch("?t=json")).json();
  }
  const beside = (name, body) =>
    step(name, async () => void await Promise.all([body(), anotherClientIsServed()]));

  await beside("Foolscap: an endless negotiation", async () => {
    assert.ok(LETTERS.length > foolscap.MAX_BLOCK_SIZE);
    for (const node of [server, introducer, gatherer]) {
      const heard = await flood(await RawClient.connect(tubPortOf(node)), "GET /id/");
      assert.doesNotMatch(heard, /^HTTP\/1.1 101/);
    }
  });

  await beside("HTTPS: head, message and nesting", async () => {
    const { keyHash, swissnum } = parseNurl(/pb:\S+#v=1/.exec(grid.serversYaml())[0]);
    const connect = async () => {
      const socket = await Deno.connect({ hostname: LOOPBACK, port: tubPortOf(server) });
      return new RawClient(await startPinnedTls(socket, { pin: { keyHash } }));
    };
    const secret = seededBytes("secret", 32);
    const allocate = (length: number) =>
      `POST /storage/v1/immutable/${"a".repeat(26)} HTTP/1.1\r\n` + [
        ["Authorization", authorizationOf(swissnum)],
        ["Content-Length", length],
        ...secretHeaders({ renew: secret, cancel: secret, upload: secret }),
      ].map((header) => `${header.join(": ")}\r\n`).join("") + "\r\n";
    assert.match(await flood(await connect(), "GET / HTTP/1.1\r\nA: "), /^(HTTP\/1.1 413|$)/);
    assert.match(await flood(await connect(), allocate(ENDLESS)), /^(HTTP\/1.1 413|$)/);
    using client = await connect();
    await client.send(allocate(net.MAX_MESSAGE_SIZE));
    await client.send(Buffer.alloc(net.MAX_MESSAGE_SIZE, 0x81));
    await client.hears(/^HTTP\/1.1 4(00|13)/);
  });

  await beside("web: the head's size and its count of headers", async () => {
    for (const node of [gateway, introducer, gatherer]) {
      const heard = await flood(await RawClient.connect(webPortOf(node)), "GET /");
      assert.match(heard, /^(HTTP\/1.1 400|$)/);
    }
    const sized = (size: number) => `A: ${"a".repeat(size)}\r\n`;
    const counted = (count: number) => "A: b\r\n".repeat(count - 1);
    for (
      const [headers, status] of [
        [sized(web.MAX_HEAD_SIZE - 100), 200],
        [sized(web.MAX_HEAD_SIZE + 10_000), 400],
        [counted(web.MAX_HEADERS), 200],
        [counted(web.MAX_HEADERS + 1), 400],
      ]
    ) {
      const head = `GET /?t=json HTTP/1.1\r\nHost: x\r\n${headers}\r\n`;
      using client = await RawClient.connect(webPortOf(gateway), head);
      await client.hears(new RegExp(`^HTTP/1.1 ${status}`));
    }
  });

  await beside("web: JSON that is too long, too deep or of too many values", async () => {
    const head =
      `POST /uri?t=mkdir-with-children HTTP/1.1\r\nHost: x\r\nContent-Length: ${ENDLESS}`;
    const heard = await flood(await RawClient.connect(webPortOf(gateway)), `${head}\r\n\r\n`);
    assert.match(heard, /^(HTTP\/1.1 413|$)/);
    for (const body of ["[".repeat(MIB), `[${"{},".repeat(web.MAX_JSON_VALUES / 2)}{}]`]) {
      const response = await gateway.fetch("uri?t=mkdir-with-children", { method: "POST", body });
      assert.match(await response.text(), /the JSON (is nested|has) more than/);
      assert.equal(response.status, 413);
    }
  });

  for (
    const [name, port, limit] of [
      ["web", webPortOf(gateway), web.MAX_CONNECTIONS],
      ["shared", tubPortOf(server), net.MAX_CONNECTIONS],
    ]
  ) {
    await step(`silent connections to the ${name} port give way`, async () => {
      using stack = new DisposableStack();
      const clients = [];
      while (clients.length < limit + 50) clients.push(stack.use(await RawClient.connect(port)));
      const open = () => clients.filter(({ isClosed }) => !isClosed).length;
      await eventually("the excess to be closed", () => open() <= limit);
      assert.ok(open() > limit - 20, `only ${open()} were kept`);
      await anotherClientIsServed();
    });
  }

  await step("no node has passed the memory cap", () => {
    for (const node of grid.nodes) {
      const status = Deno.readTextFileSync(`/proc/${node.daemon.pid}/status`);
      const peak = Number(/VmHWM:\s*(\d+)/.exec(status)[1]) * 1024;
      assert.ok(peak < MEMORY_CAP, `${node.name} took ${peak / MIB} MiB`);
    }
  });
});
