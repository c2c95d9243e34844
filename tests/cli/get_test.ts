import assert from "node:assert/strict";
import { Scratch, tahoe, tahoeOf } from "../support/executable.ts";
import { Daemon, run, runOk } from "../support/grid.ts";
import { assertFails, MockGateway, namesIn, okHead } from "./support.ts";

const capOf = (size: number) => `URI:CHK:${"a".repeat(26)}:${"b".repeat(52)}:3:10:${size}`;

Deno.test("tahoe get", async (t) => {
  using gateway = new MockGateway();
  await using scratch = new Scratch();
  const folder = scratch.path("out");
  const target = `${folder}/file`;
  const args = (size: number) => ["get", "-u", gateway.url, capOf(size)];
  const get = (path: string, size = 5) => tahoe([...args(size), path]);
  const ours = await tahoeOf("ours");
  const inShell = (script: string, size = 5) =>
    run(["bash", "-c", script, target, ...ours, ...args(size)]);
  const step = (name: string, body: () => Promise<void>) =>
    t.step(name, async () => {
      await Deno.remove(folder, { recursive: true }).catch(() => {});
      Deno.mkdirSync(folder);
      Deno.writeTextFileSync(target, "older", { mode: 0o640 });
      gateway.handle = ({ send }) => send(okHead(5), "hello");
      await body();
    });
  const assertUntouched = () => {
    assert.deepEqual(namesIn(folder), ["file"]);
    assert.equal(Deno.readTextFileSync(target), "older");
  };

  await step("replaces a file through a link, keeping the link and the mode", async () => {
    Deno.symlinkSync("file", `${folder}/link`);
    Deno.symlinkSync("new", `${folder}/dangling`);
    for (const link of ["link", "dangling"]) {
      const { code, text, stderr } = await get(`${folder}/${link}`);
      assert.deepEqual([code, text, stderr], [0, "", ""]);
      assert(Deno.lstatSync(`${folder}/${link}`).isSymlink);
      assert.equal(Deno.readTextFileSync(`${folder}/${link}`), "hello");
    }
    assert.equal(Deno.statSync(target).mode! & 0o777, 0o640);
    assert.deepEqual(namesIn(folder), ["dangling", "file", "link", "new"]);
  });

  await step("writes into a FIFO and an open stream", async () => {
    const fifo = `${folder}/fifo`;
    await runOk(["mkfifo", fifo]);
    const [read, { code }] = await Promise.all([runOk(["cat", fifo]), get(fifo)]);
    assert.deepEqual([read.text, code, Deno.statSync(fifo).isFifo], ["hello", 0, true]);
    await inShell('"$@" /dev/stdout >>"$0"');
    assert.equal(Deno.readTextFileSync(target), "olderhello");
  });

  await step("ignores a proxy, and does not decode the content", async () => {
    using proxy = new MockGateway();
    gateway.handle = ({ send }) => send(okHead(5, "Content-Encoding: gzip"), "hello");
    const env = { http_proxy: proxy.url, HTTP_PROXY: proxy.url, no_proxy: "", NO_PROXY: "" };
    assert.equal((await tahoe(args(5), { env })).text, "hello");
  });

  await step("keeps the older file when the answer is not the whole file", async () => {
    const gone = "HTTP/1.1 410 Gone\r\n\r\nfound 2 of 3 shares\x1b\nhint: start a server\n";
    for (
      const [answer, message] of [
        [`${okHead(5)}hel`, /broke off/],
        [`${okHead(5)}hello!`, /more than the 5 bytes/],
        [`${okHead(4)}hell`, /gave 4 bytes, and the file has 5/],
        ["HTTP/1.0 200 OK\r\n\r\nhel", /gave 3 bytes/],
        [gone, /^tahoe: .*found 2 of 3 shares\\x1b \(410 Gone\)\nhint: start a server\n$/],
        ["SSH-2.0-OpenSSH\r\n", /not valid HTTP/],
      ] as const
    ) {
      gateway.handle = ({ send }) => send(answer);
      assertFails(await get(target), message);
      assertUntouched();
    }
  });

  await step("leaves nothing when it is interrupted, and survives nohup's hangup", async () => {
    gateway.handle = ({ send, drain }) => send(okHead(5), "he").then(drain);
    const argv = ["nohup", ...ours, ...args(5), target];
    await using client = new Daemon(argv, scratch.path("log"));
    await client.waitFor("a draft", () => namesIn(folder).length === 2);
    client.signal("SIGHUP");
    await new Promise((resolve) => setTimeout(resolve, 100));
    assert.equal((await client.stop("SIGTERM")).code, 143);
    assertUntouched();
  });

  await step("reports a full disk and a target that cannot be written", async () => {
    assertFails(await inShell('"$@" >/dev/full'), /cannot write to stdout: the disk is full/);
    assertFails(await get(folder), /names a directory/);
    assertFails(await get(`${folder}/missing/file`), /cannot write .*No such file/);
    gateway.handle = ({ send }) => send(okHead(9999), new Uint8Array(9999));
    assertFails(await inShell('trap "" XFSZ; ulimit -f 1; "$@" "$0"', 9999), /File too large/);
    assertUntouched();
  });

  await step("ends quietly when its reader has gone", async () => {
    const size = 4 << 20;
    gateway.handle = ({ send }) => send(okHead(size), new Uint8Array(size));
    const { code, stderr } = await inShell('set -o pipefail; "$@" | head -c1', size);
    assert.deepEqual([code, stderr], [141, ""]);
  });

  await step("explains a bad cap and a missing node, without showing the cap", async () => {
    const { stderr, code } = await tahoe(["get", "-u", gateway.url, "URL:CHK:secret"]);
    assertFails({ stderr, code }, /unknown alias .*\n.*a cap starts with URI:/);
    assert.doesNotMatch(stderr, /secret/);
    const local = () => tahoe(["-d", folder, "get", capOf(5)]);
    assertFails(await local(), /there is no node in/);
    Deno.writeTextFileSync(`${folder}/tahoe.cfg`, "");
    assertFails(await local(), /is not running.*\nhint: start it/);
  });
});
