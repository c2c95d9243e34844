import assert from "node:assert/strict";
import { tahoe } from "../support/executable.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";
import { diskError } from "../support/memory_disk.ts";
import { localWeb } from "../web/support.ts";
import { assertFails } from "./support.ts";

Deno.test("walks name a lost directory, cover the rest, and exit with 1", async () => {
  await using web = await localWeb();
  using ports = new Ports();
  await using server = Deno.serve(
    { hostname: LOOPBACK, port: ports.take(), onListen() {} },
    ({ method, url }) => web.send(method, url.replace(/^http:\/\/[^/]*/, "")),
  );
  const root = await web.ok("POST", "/uri?t=mkdir");
  await web.ok("PUT", `/uri/${root}/lost?t=uri`, `URI:DIR2:${"a".repeat(26)}:${"a".repeat(52)}`);
  await web.ok("PUT", `/uri/${root}/more/file`, "x".repeat(100));
  const expected = {
    "manifest": /^URI:CHK:\S+ more\/file$/m,
    "stats": /size-immutable-files: 100$/m,
    "deep-check": /4 objects checked, 3 healthy, 1 unhealthy/,
  };
  for (const [command, output] of Object.entries(expected)) {
    const url = `http://${LOOPBACK}:${server.addr.port}`;
    const outcome = await tahoe(["-d", web.grid.scratch.folder, command, "--node-url", url, root]);
    assertFails(outcome, /^ERROR: 'lost': UnrecoverableFileError/m);
    assert.match(new TextDecoder().decode(outcome.stdout), output);
  }
});

Deno.test("a lease that a server did not renew is named, and fails a strict check", async () => {
  await using web = await localWeb();
  using ports = new Ports();
  await using server = Deno.serve(
    { hostname: LOOPBACK, port: ports.take(), onListen() {} },
    ({ method, url }) => web.send(method, url.replace(/^http:\/\/[^/]*/, "")),
  );
  const root = await web.ok("POST", "/uri?t=mkdir");
  const flags = ["--node-url", `http://${LOOPBACK}:${server.addr.port}`, "--add-lease", "--strict"];
  const run = (command) => tahoe(["-d", web.grid.scratch.folder, command, ...flags, root]);
  assert.equal((await run("deep-check")).code, 0);
  web.grid.servers[1].disk.intercept = ({ name }) => {
    if (name === "write" || name === "sync") throw diskError("EROFS");
  };
  for (const command of ["check", "deep-check"]) {
    const { code, stderr } = await run(command);
    assert.equal(code, 2);
    assert.match(stderr, /^cannot renew the lease on .* at server1$/m);
  }
});
