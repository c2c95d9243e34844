import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { equalBytes, randomBytes } from "../../base/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { Daemon, gridTest, isListening, LOOPBACK, Ports, waitFor } from "../support/grid.ts";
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
    await waitFor("the gateway to reconnect", async () => {
      return equalBytes(await (await gateway.fetch(`uri/${cap}`)).bytes(), content);
    });
  });

  await step("a snippet takes and gives JSON", async () => {
    const snippet = `
      import allmydata, wormhole_mailbox_server
      print("noise")
      result = [allmydata.__version__, sum(data)]`;
    assert.deepEqual(await python(snippet, [1, 2]), ["1.20.0", 3]);
  });
});

Deno.test("children and folders go when their owner is killed", async () => {
  await using scratch = new Scratch();
  using ports = new Ports();
  const port = ports.take();
  const listen = `Deno.serve({ hostname: "${LOOPBACK}", port: ${port} }, () => new Response())`;
  const script = `
    import { Daemon } from "${import.meta.resolve("../../tools/grid/process.ts")}";
    import { Scratch } from "${import.meta.resolve("../../tools/grid/scratch.ts")}";
    const scratch = new Scratch();
    console.log(scratch.folder);
    await new Daemon([Deno.execPath(), "eval", Deno.args[0]], scratch.path("log")).exited;`;
  await using owner = new Daemon([Deno.execPath(), "eval", script, listen], scratch.path("log"));
  await owner.waitFor("the child to listen", () => isListening(port));
  const folder = owner.log().trim();
  assert(existsSync(folder));

  await owner.stop("SIGKILL");
  await waitFor("the child to end", async () => !await isListening(port));
  await waitFor("the folder to go", () => !existsSync(folder));
});

Deno.test("no port is given out twice", () => {
  using first = new Ports();
  using second = new Ports();
  const taken = [first, second].flatMap((ports) =>
    Array.from({ length: 1000 }, () => ports.take())
  );
  assert.equal(new Set(taken).size, taken.length);
  assert(taken.every((port) => port > 1024 && port < 32768));
});
