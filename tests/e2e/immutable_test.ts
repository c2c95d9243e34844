import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK, waitFor } from "../support/grid.ts";

const CONTENT = seededBytes("end to end", 3_500_000);

gridTest("immutable files through the executable", async (grid, step) => {
  const servers = await grid.addServers(3);
  const gateway = await grid.addGateway({ shares: { needed: 2, happy: 3, total: 3 } });
  const put = async (body) => await (await gateway.fetch("uri", { method: "PUT", body })).text();
  const cap = await put(CONTENT);
  const failureOf = async (args, options?) => {
    const { code, stderr } = await gateway.cli(args, options);
    assert.equal(code, 1);
    assert.doesNotMatch(stderr, /\n\s+at |URI:CHK:\w/);
    return stderr;
  };

  await step("a chunked PUT gives the same cap", async () => {
    assert.equal(await put(ReadableStream.from([CONTENT.slice(0, 99), CONTENT.slice(99)])), cap);
  });

  await step("a PUT that is cut off stores nothing", async () => {
    const before = await servers[0].shareFiles();
    for (
      const framing of ["Content-Length: 999\r\n\r\n", "Transfer-Encoding: chunked\r\n\r\n64\r\n"]
    ) {
      using socket = await Deno.connect({ hostname: LOOPBACK, port: +new URL(gateway.url).port });
      const host = new URL(gateway.url).host;
      await socket.write(
        Buffer.from(`PUT /uri HTTP/1.1\r\nHost: ${host}\r\n${framing}${"x".repeat(100)}\r\n`),
      );
      await socket.closeWrite();
      assert.doesNotMatch(await new Response(socket.readable).text(), /URI:/);
    }
    await put(CONTENT);
    assert.deepEqual(await servers[0].shareFiles(), before);
  });

  await step("GET, HEAD, Range and ETag", async () => {
    const whole = await gateway.fetch(`uri/${encodeURIComponent(cap)}`);
    assert.equal(whole.headers.get("content-length"), "3500000");
    assertSameBytes(await whole.bytes(), CONTENT);
    const head = await gateway.fetch(`uri/${cap}`, { method: "HEAD" });
    const etag = `${toBase32(parseCap(cap).storageIndex)}-`;
    assert.partialDeepStrictEqual(Object.fromEntries(head.headers), {
      etag,
      "content-length": "3500000",
      "accept-ranges": "bytes",
    });
    const get = (headers) => gateway.fetch(`uri/${cap}`, { headers });
    const part = await get({ range: "bytes=1048570-2097160" });
    assert.equal(part.status, 206);
    assert.equal(part.headers.get("content-range"), "bytes 1048570-2097160/3500000");
    assertSameBytes(await part.bytes(), CONTENT.subarray(1048570, 2097161));
    assert.equal((await get({ "if-none-match": etag })).status, 304);
    const beyond = await get({ range: "bytes=3500000-" });
    assert.deepEqual([beyond.status, await beyond.text()], [
      416,
      "the range starts beyond the end of the file\n",
    ]);
    assert.equal(await (await gateway.fetch("uri/URI:LIT:")).text(), "");
  });

  await step("a reader that leaves is not a failure", async () => {
    await (await gateway.fetch(`uri/${cap}`)).body.cancel();
    assertSameBytes(await (await gateway.fetch(`uri/${cap}`)).bytes(), CONTENT);
    assert.doesNotMatch(gateway.daemon.log(), /download failed/);
  });

  await step("/?t=json lists the servers", async () => {
    const status = await (await gateway.fetch("?t=json")).json();
    assert.deepEqual(status.servers.map((s) => s.nodeid), servers.map((s) => grid.serverId(s)));
    for (const { connection_status, connected, available_space } of status.servers) {
      assert.match(connection_status, /^Connected to tcp:127.0.0.1:\d+/);
      assert(connected && available_space > 0);
    }
  });

  await step("a malformed cap is a clear error", async () => {
    assert.match(await failureOf(["get", cap.slice(0, 60)]), /malformed cap/);
  });

  await step("too few servers, too few shares, and servers that come back", async () => {
    await Promise.all([servers[0].kill(), servers[1].stop()]);
    const stdin = "x".repeat(100);
    assert.match(
      await failureOf(["put", "-"], { stdin }),
      /reached 1 server, and shares.happy needs 3/,
    );
    assert.match(await failureOf(["get", cap]), /found 1 good share, and the file needs 2/);
    await servers[1].start();
    assertSameBytes((await gateway.cliOk(["get", cap])).stdout, CONTENT);
    await servers[0].configure({ storage: { reserved_space: "900 P" } });
    await servers[0].start();
    await gateway.waitForServers(3);
    assert.match(await failureOf(["put", "-"], { stdin }), /server1 \(\w+\): it is full/);
  });

  await step("shares damaged part-way fail the download, and leave no file", async () => {
    for (const server of servers) {
      const [path] = await server.shareFiles();
      const share = await Deno.readFile(path);
      share[1_200_000] ^= 1;
      await Deno.writeFile(path, share);
    }
    await assert.rejects(async () => await (await gateway.fetch(`uri/${cap}`)).bytes());
    await failureOf(["get", cap, grid.path("partial")]);
    assert(!existsSync(grid.path("partial")));
    await waitFor(
      "an advisory",
      () => existsSync(servers[1].path("storage/corruption-advisories")),
    );
  });

  await step("no log holds a cap, a swissnum or a stack trace", () => {
    const secrets = [
      cap.split(":")[2],
      ...servers.map((s) => s.read("private/storage.furl").split("/").at(-1)),
    ];
    for (const node of grid.nodes) {
      assert(secrets.every((secret) => !node.daemon.log().includes(secret)));
      assert.doesNotMatch(node.daemon.log(), /internal error|\n\s+at /);
    }
  });
});
