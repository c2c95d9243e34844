import assert from "node:assert/strict";
import { progressLine } from "../../cli/terminal/progress.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";
import { assertFails, MockGateway, okHead } from "./support.ts";

Deno.test("tahoe put", async (t) => {
  using gateway = new MockGateway();
  await using scratch = new Scratch();
  const file = scratch.path("file");
  // More than the sockets can buffer, so that the client is still reading when the mock acts.
  const content = new Uint8Array(48 << 20);
  const put = (path = file) => tahoe(["put", "--node-url", gateway.url, path]);

  const changes = {
    grows: () => Deno.writeFileSync(file, new Uint8Array(1), { append: true }),
    shrinks: () => Deno.truncateSync(file, 100),
    "is overwritten": () => {
      using handle = Deno.openSync(file, { write: true });
      handle.writeSync(new Uint8Array([1]));
    },
  };
  for (const [name, change] of Object.entries(changes)) {
    await t.step(`never completes the request for a file that ${name}`, async () => {
      Deno.writeFileSync(file, content);
      const { promise: received, resolve } = Promise.withResolvers<number>();
      gateway.handle = async ({ drain }) => {
        change();
        resolve(await drain());
      };
      assertFails(await put(), /changed while being read/);
      assert(await received < content.length);
    });
  }

  await t.step("shows a refusal that comes before the file is sent", async () => {
    gateway.handle = ({ send }) =>
      send("HTTP/1.1 507 Insufficient Storage\r\nContent-Length: 8\r\n\r\nno room\n");
    const outcome = await put();
    assertFails(outcome, /^tahoe: cannot store .*file: no room \(507/);
    assert.equal(outcome.text, "");
  });

  await t.step("prints nothing but a cap", async () => {
    Deno.writeFileSync(file, new Uint8Array(0));
    gateway.handle = ({ send }) => send(okHead(6), "<html>");
    const outcome = await tahoe(["put", "-u", gateway.url, file]);
    assertFails(outcome, /not a cap/);
    assert.equal(outcome.text, "");
  });

  await t.step("explains what it cannot read or reach", async () => {
    assertFails(await put(scratch.path("missing")), /cannot read .*missing: No such file/);
    assertFails(await put(scratch.folder), /is a directory/);
    assertFails(await tahoe(["put", "-u", "127.0.0.1", file]), /--node-url must be a URL/);
    using ports = new Ports();
    const unused = `http://${LOOPBACK}:${ports.take()}`;
    assertFails(await tahoe(["put", "-u", unused, file]), /not running.*\nhint: start it/);
  });
});

Deno.test("the progress line", () => {
  assert.equal(
    progressLine(2 ** 29, 2 ** 31, 32),
    "[######------------------]  25% of 2.0 GiB  16.0 MiB/s  1:36 left",
  );
  assert.equal(progressLine(0, undefined, 0), "0 B  0 B/s");
});
