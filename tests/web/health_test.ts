import assert from "node:assert/strict";
import { nodeReadiness } from "../../node/fronts/web/health.ts";
import { Scratch } from "../support/executable.ts";
import { localWeb } from "./support.ts";

Deno.test("a gateway is ready while enough servers take shares, and live regardless", async () => {
  await using web = await localWeb();
  assert.match(await web.ok("GET", "/health/ready"), /^ready: 2 of 2 servers/);
  const refusal = async () => {
    await Promise.all(web.grid.gateway.roster.servers.map((server) => server.check()));
    const response = await web.send("GET", "/health/ready");
    assert.equal(response.status, 503);
    return await response.text();
  };
  await web.grid.servers[0].open(true);
  assert.match(await refusal(), /1 of them full or read-only; shares.happy needs 2/);
  web.grid.servers[0].isDown = true;
  assert.match(await refusal(), /^not ready: 1 of 2 servers are connected; shares.happy needs 2/);
  assert.equal(await web.ok("GET", "/health/live"), "live\n");
  assert.equal(await web.status("GET", "/health/other"), 404);
});

Deno.test("a storage node is ready while its disk works", async () => {
  await using scratch = new Scratch();
  let now = 0;
  const clock = { monotonic: () => now += 5000, after: () => () => {} };
  const check = nodeReadiness({ clock }, { directory: scratch.folder, readonly: false });
  assert.match((await check()).reason, /^the storage directory fails: /);
  await Deno.mkdir(scratch.path("shares"));
  assert.equal((await check()).isReady, true);
  assert.deepEqual([...Deno.readDirSync(scratch.folder)].map(({ name }) => name), ["shares"]);

  await Deno.mkdir(scratch.path("health.probe"));
  assert.equal((await check()).isReady, false, "it cannot write");
  const readonly = nodeReadiness({ clock }, { directory: scratch.folder, readonly: true });
  assert.equal((await readonly()).isReady, true);
});
