// Servers known by a FURL alone, at every form of address.

import assert from "node:assert/strict";
import { gridTest, LOOPBACK } from "../support/grid.ts";

gridTest("static servers that have only a FURL", async (grid, step) => {
  const [first, second, third] = [0, 1, 2].map(() => grid.ports.take());
  const [twoPorts, oldStyle] = await grid.addServers(2, { start: false });
  await twoPorts.configure({
    node: {
      "tub.port": `tcp:${first}:interface=${LOOPBACK},tcp6:${second}:interface=\\:\\:1`,
      "tub.location": "AUTO",
    },
  });
  await oldStyle.configure({ node: { "tub.port": null, "tub.location": `${LOOPBACK}:${third}` } });
  Deno.writeTextFileSync(oldStyle.path("client.port"), `tcp:${third}:interface=${LOOPBACK}\n`);
  await Promise.all([twoPorts.start(), oldStyle.start()]);
  const [overIpv4, overIpv6] = [`tcp:${LOOPBACK}:${first}`, `tcp:[::1]:${second}`];
  const furl = twoPorts.read("private/storage.furl");
  assert(furl.includes(`@${overIpv4},${overIpv6}/`));

  const gatewayAt = async (by, hint) => {
    const shares = { needed: 2, happy: 2, total: 2 };
    const gateway = await grid.addGateway({ by, shares, servers: [], start: false });
    const entry = (furl) => ({ ann: { "anonymous-storage-FURL": furl } });
    const storage = {
      "two-ports": entry(furl.replace(/@.*\//, `@${hint}/`)),
      "old-style": entry(oldStyle.read("private/storage.furl")),
    };
    Deno.writeTextFileSync(gateway.path("private/servers.yaml"), JSON.stringify({ storage }));
    await gateway.start();
    await gateway.waitForServers(2);
    return gateway;
  };
  const [python, ours] = await Promise.all([
    gatewayAt("python", overIpv4),
    gatewayAt("ours", overIpv6),
  ]);
  const ask = async (gateway, method, route, body?) => {
    const response = await gateway.fetch(route, { method, body });
    const text = await response.text();
    assert(response.ok, text);
    return text;
  };

  await step("Python keeps mutable files and a directory on them", async () => {
    const directory = await ask(python, "POST", "uri?t=mkdir");
    for (const format of ["SDMF", "MDMF"]) {
      const route = `uri/${directory}/${format}`;
      await ask(python, "PUT", `${route}?format=${format}`, "long".repeat(70_000));
      await ask(python, "PUT", route, `shorter ${format}`);
      assert.equal(await ask(python, "GET", route), `shorter ${format}`);
    }
    for (const server of [twoPorts, oldStyle]) assert.equal((await server.shareFiles()).length, 3);
  });

  await step("what ours stores over IPv6, Python fetches over IPv4", async () => {
    const text = "immutable".repeat(1000);
    assert.equal(await ask(python, "GET", `uri/${await ask(ours, "PUT", "uri", text)}`), text);
  });

  await step("ours writes and updates an MDMF file that it does not hold", async () => {
    const text = "streamed".repeat(400_000);
    const cap = await ask(ours, "PUT", "uri?format=mdmf", text);
    await ask(ours, "PUT", `uri/${cap}?offset=${text.length}`, "and more");
    assert(await ask(python, "GET", `uri/${cap}`) === `${text}and more`);
  });

  await step("a silent server is dropped, while pings keep an idle one", async () => {
    // Only now, or a busy spell in an earlier step would count. Polls come later than this limit.
    await ours.configure({ node: { "timeout.keepalive": 1, "timeout.disconnect": 3 } });
    await ours.restart();
    await ours.waitForServers(2);
    Deno.kill(oldStyle.daemon.pid, "SIGSTOP");
    await ours.daemon.waitFor("the drop", async () => await ours.connectedServers() === 1);
    Deno.kill(oldStyle.daemon.pid, "SIGCONT");
    await ours.waitForServers(2);
    assert.match(ours.daemon.log(), /lost server old-style: .*nothing was heard for 3 s/);
    assert.doesNotMatch(ours.daemon.log(), /lost server two-ports/);
  });
});
