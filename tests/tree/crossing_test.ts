// Changes that meet in one gateway.

import assert from "node:assert/strict";
import { utf8 } from "../../base/bytes.ts";
import { NameTaken } from "../../node/tree/tree.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { at, treeOf } from "../support/tree.ts";

const FILE = { readCap: "URI:LIT:me" };

function treeTest(name, body) {
  Deno.test(name, async () => {
    await using grid = await LocalGrid.start(2, { needed: 1, happy: 2, total: 2 });
    const { tree } = grid;
    const root = await tree.makeDirectory(undefined);
    const paths = async () =>
      (await Array.fromAsync(tree.walk(at(root)))).slice(1).map(({ path }) => path.join("/"));
    await body({ grid, tree, root, paths });
  });
}

async function outcomesOf(tasks) {
  return (await Promise.allSettled(tasks)).map(({ reason }) => reason?.kind ?? reason ?? "done");
}

/** Holds back the next write on every server. */
function holdWrites({ servers }) {
  const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
  for (const server of servers) {
    server.fault = async (method, _, proceed) => {
      if (method === "writeMutable") await (reached.resolve(), released.promise);
      return proceed();
    };
  }
  return { reached: reached.promise, release: released.resolve };
}

for (const way of ["path", "cap"]) {
  treeTest(`of two directories moved into each other by ${way}, one stays`, async (t) => {
    const { tree, root } = t;
    const caps = { a: await tree.makeDirectory(at(root, "a")) };
    caps.b = await tree.makeDirectory(at(root, "b"));
    const move = (name, into) =>
      tree.move(at(root, name), way === "cap" ? at(caps[into], name) : at(root, into, name));
    const outcomes = await outcomesOf([move("a", "b"), move("b", "a")]);
    assert.equal(outcomes.filter((outcome) => outcome === "done").length, 1);
    assert.deepEqual(await t.paths(), outcomes[0] === "done" ? ["b", "b/a"] : ["a", "a/b"]);
  });
}

treeTest("a move to a bare cap is refused only if that could cut the directory off", async (t) => {
  const { tree, root } = t;
  const lost = { writeCap: `URI:DIR2:${"a".repeat(26)}:${"a".repeat(52)}` };
  const [b, stranger] = [
    await tree.makeDirectory(at(root, "b")),
    await tree.makeDirectory(undefined),
  ];
  const inner = await tree.makeDirectory(at(root, "a", "inner"));
  await assert.rejects(tree.move(at(root, "a"), at(inner, "a")), { kind: "usage" });
  await tree.link(at(root, "a", "lost"), lost);
  await assert.rejects(tree.move(at(root, "a"), at(stranger, "a")), /"lost" cannot be read/);
  await tree.linkAll(at(root, "a"), [["again", { writeCap: b }], ["up", { writeCap: root }]]);
  await tree.move(at(root, "a"), at(b, "a"));
  assert.deepEqual([...(await tree.list(at(root))).children.keys()], ["b"]);
  assert.equal((await tree.stat(at(root, "b", "a", "inner"))).writeCap, inner);
});

treeTest("two links to one file, each moved onto the other, leave one", async (t) => {
  const { tree, root } = t;
  const [one, other] = [at(root, "a", "f"), at(root, "b", "f")];
  for (const place of [one, other]) await tree.link(place, FILE);
  await outcomesOf([tree.move(one, other), tree.move(other, one)]);
  assert.equal((await t.paths()).filter((path) => path.endsWith("/f")).length, 1);
});

treeTest("a slow write does not replace a directory that took its name", async (t) => {
  const { tree, root } = t;
  async function* slowly() {
    yield seededBytes("slow", 1000);
    await tree.write(at(root, "x", "inside"), [utf8("kept")]);
  }
  await assert.rejects(tree.write(at(root, "x"), slowly()), NameTaken);
  assert.deepEqual(await t.paths(), ["x", "x/inside"]);
});

treeTest("a directory that is being filled is not removed as empty", async (t) => {
  const { grid, tree, root } = t;
  await tree.makeDirectory(at(root, "d"));
  const { reached, release } = holdWrites(grid);
  const filling = tree.link(at(root, "d", "f"), FILE);
  await reached;
  const place = await tree.locate(at(root, "d"));
  const removal = tree.remove(place, { only: "empty-directory" });
  release();
  assert.deepEqual(await outcomesOf([filling, removal]), ["done", "conflict"]);
  assert.deepEqual(await t.paths(), ["d", "d/f"]);
});

treeTest("a write into a directory that was removed meanwhile makes it again", async (t) => {
  const { tree, root } = t;
  await tree.makeDirectory(at(root, "d"));
  async function* slowly() {
    await tree.remove(at(root, "d"), { only: "empty-directory" });
    yield utf8("kept");
  }
  await tree.write(at(root, "d", "f"), slowly());
  assert.deepEqual(await t.paths(), ["d", "d/f"]);
});

treeTest("changes that arrive together are one write, each with its own result", async (t) => {
  const { grid, tree, root } = t;
  const names = ["a", "b", "a", "c"];
  const places = await Promise.all(names.map((name) => tree.locate(at(root, name))));
  const { reached, release } = holdWrites(grid);
  const [{ calls }] = grid.servers;
  calls.length = 0;
  const first = tree.link(at(root, "first"), FILE);
  await reached;
  const rest = outcomesOf(places.map((place) => tree.link(place, FILE, { replace: false })));
  const early = await Promise.race([first, rest, new Promise((r) => setTimeout(r, 20, "none"))]);
  assert.equal(early, "none", "a change was acknowledged before it was stored");
  release();
  assert.deepEqual([await first, await rest], [undefined, ["done", "done", "conflict", "done"]]);
  assert.equal(calls.filter((call) => call === "writeMutable").length, 2);
  assert.deepEqual(await t.paths(), ["a", "b", "c", "first"]);
});

treeTest("when a shared write fails, every change in it fails", async (t) => {
  const { grid, tree, root } = t;
  const places = await Promise.all(["a", "b", "c"].map((name) => tree.locate(at(root, name))));
  for (const server of grid.servers) server.isDown = true;
  const outcomes = await outcomesOf(places.map((place) => tree.link(place, FILE)));
  assert(!outcomes.includes("done"), outcomes.join());
  for (const server of grid.servers) server.isDown = false;
  await Promise.all(grid.gateway.roster.servers.map((server) => server.check()));
  assert.deepEqual(await t.paths(), []);
});

treeTest("an unchanged directory is not fetched again, and a changed one always is", async (t) => {
  const { grid, tree, root } = t;
  await tree.linkAll(at(root), Array.from({ length: 200 }, (_, i) => [`file${i}`, FILE]));
  const other = treeOf(await grid.addGateway());
  const list = async () => {
    for (const { calls } of grid.servers) calls.length = 0;
    const { children } = await other.list(at(root));
    return [children.size, grid.servers.some(({ calls }) => calls.includes("read"))];
  };
  assert.deepEqual([await list(), await list()], [[200, true], [200, false]]);
  await tree.link(at(root, "new"), FILE);
  assert.deepEqual([await list(), await list()], [[201, true], [201, false]]);
});
