import assert from "node:assert/strict";
import { randomBytes } from "../../core/bytes.ts";
import { gridTest } from "../support/grid.ts";
import { python } from "../support/python.ts";

gridTest("the pinned Python peer works by itself", async (grid, step) => {
  const server = await grid.addServer({ by: "python" });
  const gateway = await grid.addGateway({
    by: "python",
    settings: { client: { "shares.needed": 1, "shares.happy": 1, "shares.total": 2 } },
  });
  const content = randomBytes(5000);

  await step("it stores and fetches a file, across a crash of the server", async () => {
    const cap = (await gateway.cliOk(["put", "-"], { stdin: content })).text.trim();
    assert.match(cap, /^URI:CHK:.*:1:2:5000$/);
    assert.equal((await server.shareFiles()).length, 2);
    assert.equal((await server.kill()).signal, "SIGKILL");
    await server.start();
    assert.deepEqual(await (await gateway.fetch(`uri/${cap}`)).bytes(), content);
  });

  await step("a snippet takes and gives JSON", async () => {
    const snippet = `
      import allmydata, wormhole_mailbox_server
      print("noise")
      result = [allmydata.__version__, sum(data)]`;
    assert.deepEqual(await python(snippet, [1, 2]), ["1.20.0", 3]);
  });
});
