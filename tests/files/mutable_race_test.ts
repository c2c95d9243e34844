import assert from "node:assert/strict";
import { textOf, utf8 } from "../../base/bytes.ts";
import { parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { createMutable, replaceMutable, updateMutable } from "../../node/files/mutable/file.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { setLinks } from "../support/tree.ts";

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

/** A gateway that has just started, while `down` are away. */
function gatewayWithout(grid, down = []) {
  for (const server of grid.servers) {
    Object.assign(server, { isDown: down.includes(server), fault: undefined });
  }
  return grid.addGateway();
}

/** The gateway dies part-way through a write, of which only the shares that `lands` arrive. */
async function crashDuring(grid, write, lands) {
  const gateway = await gatewayWithout(grid);
  const landing = [];
  onWrite(grid, (proceed, server, { changes }) => {
    if (!lands(server, [...changes.keys()][0])) return Promise.reject(new Error("crash"));
    landing.push(proceed());
    return landing.at(-1);
  });
  await assert.rejects(write(gateway), /^Error: crash/);
  await Promise.all(landing);
}

Deno.test("a crashed write on most servers does not hide one made while they were away", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createDirectory(grid.gateway);
  const six = grid.servers.filter(({ shares }) => shares[0] < 6);
  const crashed = (gateway) => setLinks(gateway, cap, [["crashed", FILE]]);
  await crashDuring(grid, crashed, (server) => six.includes(server));
  await setLinks(await gatewayWithout(grid, six), cap, [["acknowledged", FILE]]);
  assert.deepEqual(await namesIn(await gatewayWithout(grid), cap), ["acknowledged"]);
});

Deno.test("a change outranks the crashed writes that an absent server can complete", async () => {
  await using grid = await LocalGrid.start(3);
  const cap = await createMutable(grid.gateway, utf8("old"));
  const absent = grid.servers.find(({ shares }) => !shares.includes(0));
  // After this outage, the other two hold every share number between them.
  await replaceMutable(await gatewayWithout(grid, [absent]), cap, utf8("old"));
  await replaceMutable(await gatewayWithout(grid), cap, utf8("base"));
  const crashed = (gateway) => replaceMutable(gateway, cap, utf8("crashed"));
  await crashDuring(grid, crashed, (_, share) => share === 0);
  await crashDuring(grid, crashed, (server, share) => server === absent || share === 0);
  await updateMutable(await gatewayWithout(grid, [absent]), cap, 4, utf8(" changed"));
  assert.equal(textOf(await grid.get(cap, undefined, await gatewayWithout(grid))), "base changed");
});
