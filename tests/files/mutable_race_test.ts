import assert from "node:assert/strict";
import { parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory, setLinks } from "../../node/files/directory/directory.ts";
import { LocalGrid } from "../support/local_grid.ts";

const FILE = { target: parseCap("URI:LIT:mzuwyzi") };
const namesIn = async (gateway, cap) => [...await readDirectory(gateway, cap)].map(([n]) => n);

function onWrite(grid, intercept) {
  for (const server of grid.servers) {
    server.fault = (method, [, write], proceed) =>
      method === "writeMutable" ? intercept(proceed, server, write) : proceed();
  }
}

Deno.test("a slow writer's link survives a writer that saw its first share", async () => {
  await using grid = await LocalGrid.start(10);
  const [slow, other] = [grid.gateway, await grid.addGateway()];
  const cap = await createDirectory(slow);
  const [begun, overtaken] = [Promise.withResolvers(), Promise.withResolvers()];
  let writes = 0;
  onWrite(grid, async (proceed) => {
    const number = ++writes;
    if (number === 10) begun.resolve();
    if (number > 1 && number <= 10) await overtaken.promise;
    if (number === 11) await (overtaken.resolve(), first);
    return proceed();
  });
  const first = setLinks(slow, cap, [["slow", FILE]]);
  await begun.promise;
  await setLinks(other, cap, [["other", FILE]]);
  await first;
  assert.deepEqual(await namesIn(slow, cap), ["other", "slow"]);
});

Deno.test("five writers that start from one version leave it readable, and all arrive", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createDirectory(grid.gateway);
  const names = ["a", "b", "c", "d", "e"];
  const gateways = await Promise.all(names.map(() => grid.addGateway()));
  // Once all five are writing, each server hears from them in another order. Were every share sent
  // at once, each version would get two, and three are needed.
  const arrivals = [];
  const writers = new Set<string>();
  const allWriting = Promise.withResolvers();
  const versionOf = ({ changes }) => [...changes.values()][0].writes[0].data.slice(1, 41).toHex();
  onWrite(grid, async (proceed, server, write) => {
    if (writers.size === names.length && arrivals.length === 0) return proceed();
    const turn = Promise.withResolvers();
    const writer = [...writers.add(versionOf(write))].indexOf(versionOf(write));
    arrivals.push({ rank: (writer + grid.servers.indexOf(server)) % names.length, proceed, turn });
    if (writers.size === names.length) allWriting.resolve();
    return await turn.promise;
  });
  const linking = Promise.all(names.map((name, i) => setLinks(gateways[i], cap, [[name, FILE]])));
  await allWriting.promise;
  for (const { proceed, turn } of arrivals.splice(0).sort((a, b) => a.rank - b.rank)) {
    turn.resolve(await proceed());
  }
  await linking;
  assert.deepEqual(await namesIn(grid.gateway, cap), names);
});
