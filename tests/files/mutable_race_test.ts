import assert from "node:assert/strict";
import { LocalGrid } from "../support/local_grid.ts";
import { parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory, setLinks } from "../../node/files/directory/directory.ts";

Deno.test("a slow writer's acknowledged link survives a writer that saw its first share", async () => {
  await using grid = await LocalGrid.start(10);
  const [slow, other] = [grid.gateway, await grid.addGateway()];
  const cap = await createDirectory(slow);
  const FILE = { target: parseCap("URI:LIT:mzuwyzi") };
  const [begun, overtaken] = [Promise.withResolvers(), Promise.withResolvers()];
  for (const [i, server] of grid.servers.entries()) {
    let writes = 0;
    server.fault = async (method, _args, proceed) => {
      if (method !== "writeMutable") return proceed();
      if (++writes > 1) {
        overtaken.resolve();
        await first;
        return proceed();
      }
      if (i > 0) await overtaken.promise;
      const result = await proceed();
      begun.resolve();
      return result;
    };
  }
  const first = setLinks(slow, cap, [["slow", FILE]]);
  await begun.promise;
  await setLinks(other, cap, [["other", FILE]]);
  await first;
  assert.deepEqual([...await readDirectory(slow, cap)].map(([n]) => n), ["other", "slow"]);
});
