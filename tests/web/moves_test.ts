import assert from "node:assert/strict";
import { formatCap, parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { at, setLinks } from "../support/tree.ts";
import { localWeb } from "./support.ts";

Deno.test("a directory cannot be relinked to a path through itself", async () => {
  await using web = await localWeb();
  const root = await web.ok("POST", "/uri?t=mkdir");
  const inner = await web.ok("POST", `/uri/${root}/a/a?t=mkdir`);
  const move = (to) => web.status("POST", `/uri/${root}?t=relink&from_name=a&to_dir=${root}/${to}`);
  assert.deepEqual([await move("a"), await move("a/a/")], [400, 400]);
  await web.ok("POST", `/uri/${root}/b/a?t=mkdir`);
  assert.equal(await move("b/a"), 200);
  assert.equal(await web.ok("GET", `/uri/${root}/b/a/a/a?t=uri`), inner);
});

Deno.test("a rename that is tried again leaves a new file of the old name alone", async () => {
  await using grid = await LocalGrid.start(4, { needed: 2, total: 4 });
  const other = await grid.addGateway();
  const [old, fresh] = ["URI:LIT:me", "URI:LIT:mi"];
  const directory = await createDirectory(grid.gateway, [["log", { target: parseCap(old) }]]);
  // The rename's last share is held up until another gateway has built on the first three.
  const held = Promise.withResolvers();
  const [last, ...prompt] = grid.orderFor(directory).reverse();
  let written = 0;
  for (const server of prompt) {
    server.fault = async (method, _, proceed) => {
      const result = await proceed();
      if (method === "writeMutable" && ++written === prompt.length) held.resolve();
      return result;
    };
  }
  last.fault = async (method, _, proceed) => {
    if (method !== "writeMutable") return proceed();
    last.fault = undefined;
    await held.promise;
    await setLinks(other, directory, [["log", { target: parseCap(fresh) }]]);
    return proceed();
  };
  await grid.tree.move(at(directory, "log"), at(directory, "log.1"));
  const links = [...await readDirectory(other, directory)];
  assert.deepEqual(
    links.map(([name, { target }]) => [name, formatCap(target)]),
    [["log", fresh], ["log.1", old]],
  );
});

Deno.test("a name with spaces around it is renamed, and not its twin without them", async () => {
  await using web = await localWeb();
  const root = await web.ok("POST", "/uri?t=mkdir");
  const spaced = await web.ok("POST", `/uri/${root}/%20a%20?t=mkdir`);
  const plain = await web.ok("POST", `/uri/${root}/a?t=mkdir`);
  const rename = (to) => web.ok("POST", `/uri/${root}?t=rename&from_name=%20a%20&to_name=${to}`);
  await rename("b");
  assert.equal(await web.ok("GET", `/uri/${root}/b?t=uri`), spaced);
  // With no such name left, it is stripped, as in Python.
  await rename("c");
  assert.equal(await web.ok("GET", `/uri/${root}/c?t=uri`), plain);
});
