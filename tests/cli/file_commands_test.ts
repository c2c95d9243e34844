// Failures that a real gateway cannot be made to show on demand.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import { linesOf } from "../../node/tree/web/lines.ts";
import { utf8 } from "../../base/bytes.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { deliveries, LOOPBACK, Ports, untilClosed } from "../support/grid.ts";
import { assertFails, MockGateway, okHead } from "./support.ts";

const ROOT = "URI:DIR2:aa:bb";
const ok = (body: string) => okHead(utf8(body).length, "Connection: close") + body;

Deno.test("file commands, when the gateway fails", async (t) => {
  using gateway = new MockGateway();
  await using scratch = new Scratch();
  const run = (args: string[], env?: Record<string, string>) =>
    tahoe(["-d", scratch.folder, ...args, "-u", gateway.url, "--dir-cap", ROOT], { env });

  await t.step("mv unlinks only when both links hold the cap", async () => {
    const file = (cap: string) => ["filenode", { ro_uri: cap }];
    const [moved, other] = [file("URI:LIT:me"), file("URI:LIT:mi")];
    for (
      const [refused, after, code, deletes] of [
        ["PUT", { a: moved }, 1, false],
        ["none", { a: moved, b: other }, 2, false],
        ["none", { a: other, b: moved }, 2, false],
        ["DELETE", { a: moved, b: moved }, 2, true],
        ["none", { a: moved, b: moved }, 0, true],
      ] as const
    ) {
      const methods: string[] = [];
      gateway.handle = async ({ head, send, drain }) => {
        methods.push(head.split(" ")[0]);
        const children = methods.includes("PUT") ? after : { a: moved };
        await send(
          head.startsWith(refused)
            ? "HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n"
            : ok(JSON.stringify(["dirnode", { rw_uri: ROOT, ro_uri: ROOT, children }])),
        );
        await drain();
      };
      const outcome = await run(["mv", "a", "b"]);
      assert.deepEqual([outcome.code, methods.includes("DELETE")], [code, deletes], outcome.stderr);
    }
  });

  await t.step("rm is unlink", async () => {
    let request = "";
    gateway.handle = ({ head, send }) => (request = head, send(ok("")));
    assert.equal((await run(["rm", "a/b"])).text, "200 OK\n");
    assert.match(request, /^DELETE \/uri\/URI%3ADIR2%3Aaa%3Abb\/a\/b /);
  });

  await t.step("a walk that breaks off or reports an error does not exit 0", async () => {
    const check = { "storage-index": "", results: { healthy: true } };
    const first = JSON.stringify({
      type: "file",
      path: [],
      cap: "URI:LIT:",
      "check-results": check,
    });
    for (const rest of ["", `ERROR: NoSharesError(${ROOT})\nTraceback\n`]) {
      gateway.handle = ({ send }) => send(ok(`${first}\n${rest}`));
      for (const args of [["manifest"], ["manifest", "--raw"], ["deep-check"]]) {
        const outcome = await run(args);
        assertFails(outcome, /^ERROR: /);
        assert(!outcome.stderr.includes(ROOT) && !outcome.text.includes("done:"));
      }
    }
  });

  await t.step("webopen gives the browser one argument, through no shell", async () => {
    const shown = await run(["webopen", "-i", "$(id) 'x/"], { BROWSER: "/missing:echo" });
    assert.equal(shown.text, `${gateway.url}/uri/URI%3ADIR2%3Aaa%3Abb/%24(id)%20'x/?t=info\n`);
    assertFails(await run(["webopen"], { BROWSER: "false" }), /no browser/);
  });
});

Deno.test("connections are reused, but not after a half-read answer or a restart", async () => {
  using ports = new Ports();
  const port = ports.take();
  const clients = new Set<number>();
  const serve = () =>
    Deno.serve({ hostname: LOOPBACK, port, onListen() {} }, async (request, { remoteAddr }) => {
      clients.add(remoteAddr.port);
      const body = await request.bytes();
      return new Response(request.url.endsWith("chunked") ? ReadableStream.from([body]) : body);
    });
  using gateway = new Gateway(`http://${LOOPBACK}:${port}`);
  const echo = async (route: string, text: string) =>
    assert.equal(await gateway.text("PUT", route, { body: contentOf(text) }), text);
  {
    await using _server = serve();
    await Promise.all(Array.from({ length: 16 }, async (_, worker) => {
      for (let i = 0; i < 20; i++) await echo(i % 2 ? "chunked" : "sized", `${worker} ${i}`);
    }));
    assert(clients.size <= 32, `${clients.size} connections`);
    (await gateway.request("PUT", "sized", { body: contentOf("unread") }))[Symbol.dispose]();
    await echo("sized", "next");
  }
  await untilClosed(port);
  await deliveries();
  await using _server = serve();
  await echo("sized", "again");
});

Deno.test("a walk's lines are the same however they are cut", async () => {
  const lines = fc.array(fc.stringMatching(/^[a{é😀]{1,9}$/u));
  await fc.assert(
    fc.asyncProperty(lines, fc.integer({ min: 1, max: 9 }), async (sent, size) => {
      const bytes = utf8(sent.join("\n"));
      async function* pieces() {
        for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
      }
      assert.deepEqual((await Array.fromAsync(linesOf(pieces()))).flat(), sent);
    }),
    { seed: 4 },
  );
});
