import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { systemClock } from "../../base/clock.ts";
import { Blacklist } from "../../node/tree/blacklist.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { Gateway } from "../../node/tree/web/client.ts";
import { WebTree } from "../../node/tree/web/web_tree.ts";
import { ROOT } from "../../tools/checkout.ts";
import { gridTest } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { checkConformance, type Differences } from "./conformance.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const PYTHON: Differences = {
  crossedMovesMayBothFail: true,
  tagsOnlyChk: true,
  walkEndsAtError: true,
  keepsUnknownLinks: true,
  hangsOnReadOnlyMkdir: true,
  assertsLinksAreWritable: true,
  takesBarredForFile: true,
};

Deno.test("GridTree conforms", async (t) => {
  await using grid = await LocalGrid.start(1, SHARES);
  const blacklistPath = grid.scratch.path("access.blacklist");
  const tree = new GridTree(grid.gateway, new Blacklist(blacklistPath, systemClock));
  await checkConformance({ tree, blacklistPath }, (name, body) => t.step(name, body));
});

for (const by of ["ours", "python"] as const) {
  gridTest(`WebTree conforms, over a gateway that is ${by}`, async (grid, step) => {
    await grid.addServer();
    const node = await grid.addGateway({ by, shares: SHARES });
    using gateway = new Gateway(node.url);
    await checkConformance({
      tree: new WebTree(gateway),
      blacklistPath: node.path("access.blacklist"),
      differences: by === "python" ? PYTHON : {},
    }, step);
  });
}

Deno.test("WebTree loads nothing of the gateway", () => {
  const loaded = new Set(["node/tree/web/web_tree.ts"]);
  for (const path of loaded) {
    const source = Deno.readTextFileSync(join(ROOT, path)).replace(/^import type [^;]*;/gm, "");
    for (const [, name] of source.matchAll(/(?:from |import\()"(\.[^"]+\.ts)"/g)) {
      loaded.add(join(dirname(path), name));
    }
  }
  assert(loaded.has("node/net/http/pool.ts") && loaded.has("node/tree/web/move.ts"));
  const foreign = [...loaded].filter((path) => !/^(base|core|node\/(tree|net))\//.test(path));
  assert.deepEqual(foreign, []);
});
