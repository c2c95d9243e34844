import assert from "node:assert/strict";
import { textOf, utf8, writeAll } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { NO_LOG } from "../../base/log.ts";
import { withSwissnum } from "../../config/identity/identity.ts";
import { Roster } from "../../node/grid/roster.ts";
import { serveHttp } from "../../node/net/http/server.ts";
import { openPipe } from "../../node/net/pipe.ts";
import { Admission } from "../../node/storage/http/admission.ts";
import { authorizationOf } from "../../node/storage/http/headers.ts";
import { LocalServer } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

Deno.test("a gateway takes up a new swissnum without breaking a transfer, even too early", async () => {
  const [accepted, closed] = [new Set(["old"]), []];
  const roster = new Roster({
    async connect({ furl: { swissnum } }) {
      if (!accepted.has(swissnum)) throw new TahoeError("unreachable", "the swissnum is wrong");
      const storage = { swissnum, version: () => Promise.resolve({}) };
      const close = () => closed.push(swissnum);
      return { storage, version: await storage.version(), route: "memory", close };
    },
    preferred: [],
    clock: new ManualClock(0),
    random: () => 0.5,
    log: NO_LOG,
  });
  const { entry } = new LocalServer("one");
  const tell = (swissnum) => (roster.set(withSwissnum(entry, swissnum)), roster.settled());
  await tell("old");
  const [server] = roster.servers;
  const inUse = () => server.ask(undefined, ({ swissnum }) => Promise.resolve(swissnum));

  await tell("new");
  assert.equal(await inUse(), "old");
  accepted.add("new");
  await server.check();
  assert.deepEqual([await inUse(), closed], ["new", []]);
  accepted.add("newer");
  await tell("newer");
  assert.deepEqual([await inUse(), closed], ["newer", ["old"]]);
  roster.close();
  assert.deepEqual(closed, ["old", "new", "newer"]);
});

Deno.test("a request is cut off when its swissnum is withdrawn, and no other is", async () => {
  const admission = new Admission(["old", "new"]);
  const received = [];
  const [old, kept] = await Promise.all(["old", "new"].map(async (swissnum) => {
    const [client, server] = openPipe();
    const admitted = Promise.withResolvers();
    const served = serveHttp(server, async (request) => {
      admitted.resolve(admission.admits(request));
      received.push(`${swissnum} ${textOf(await request.body.readAll(10))}`);
      return { status: 204, hangsUp: true };
    }, NO_LOG);
    const head = `PUT / HTTP/1.1\r\nHost: h\r\nAuthorization: ${authorizationOf(swissnum)}\r\n`;
    await writeAll(client, utf8(`${head}Content-Length: 2\r\n\r\na`));
    assert.equal(await admitted.promise, true);
    return { client, served };
  }));
  admission.accept(["new"]);
  for (const { client } of [old, kept]) await writeAll(client, utf8("b")).catch(() => {});
  for (const { client } of [old, kept]) await client.read(new Uint8Array(1000));
  await Promise.all([old.served, kept.served]);
  assert.deepEqual(received, ["new ab"]);
});
