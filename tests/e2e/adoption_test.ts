import assert from "node:assert/strict";
import { gridTest } from "../support/grid.ts";

const IDENTITY = {
  introducer: ["private/node.pem", "my_nodeid", "private/introducer.furl"],
  server: ["private/storage.furl", "permutation-seed"],
  client: ["private/node.pem", "my_nodeid", "private/node.privkey", "node.pubkey"],
  secrets: ["private/secret", "private/convergence", "private/aliases", "node.url"],
};

gridTest("Python's directories run under ours, and then under Python again", async (grid, step) => {
  const introducer = await grid.addIntroducer({ by: "python" });
  const joined = { by: "python", introducers: [introducer] };
  const [server, gateway] = await Promise.all([
    grid.addServer(joined),
    grid.addGateway({ ...joined, shares: { needed: 1, happy: 1, total: 2 } }),
  ]);
  await gateway.waitForServers(1);

  const ask = async (method, route, body?) => {
    const response = await gateway.fetch(route, { method, body });
    const text = await response.text();
    assert(response.ok, text);
    return text;
  };
  const content = "immutable ".repeat(1000);
  await gateway.cliOk(["create-alias", "home"], { by: "ours" });
  const home = gateway.read("private/aliases").replace("home: ", "");
  const immutable = await ask("PUT", `uri/${home}/first`, content);
  const mutables = [
    await ask("PUT", "uri?format=sdmf", "first"),
    await ask("PUT", "uri?format=mdmf", "first"),
  ];
  const state = async () => ({
    introducer: [...IDENTITY.introducer, "tahoe.cfg"].map((name) => introducer.read(name)),
    server: [...IDENTITY.client, ...IDENTITY.server, "tahoe.cfg"].map((name) => server.read(name)),
    gateway: [...IDENTITY.client, ...IDENTITY.secrets].map((name) => gateway.read(name)),
    shares: (await server.shareFiles()).sort(),
  });
  const before = await state();
  assert.equal(before.shares.length, 8);

  const versions = ["first"];
  for (const runBy of ["ours", "python"]) {
    await step(`under ${runBy}`, async () => {
      await Promise.all(grid.nodes.map((node) => node.stop()));
      // Without it, the gateway finds the server only if the introducer works.
      await Deno.remove(gateway.path(`private/introducer_${introducer.name}_cache.yaml`));
      await introducer.start({ runBy });
      await Promise.all([server.start({ runBy }), gateway.start({ runBy })]);
      await gateway.waitForServers(1);

      for (const name of versions) assert.equal(await ask("GET", `uri/${home}/${name}`), content);
      for (const cap of mutables) {
        assert.equal(await ask("GET", `uri/${cap}`), versions.at(-1));
        await ask("PUT", `uri/${cap}`, runBy);
        assert.equal(await ask("GET", `uri/${cap}`), runBy);
      }
      assert.equal(await ask("PUT", `uri/${home}/${runBy}`, content), immutable);
      versions.push(runBy);
      assert.deepEqual(await state(), before);
    });
  }
});
