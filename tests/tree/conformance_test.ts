import { Gateway } from "../../node/tree/web/client.ts";
import { WebTree } from "../../node/tree/web/web_tree.ts";
import { gridTest } from "../support/grid.ts";
import { checkConformance, type Differences } from "./conformance.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const PYTHON: Differences = {
  tagsOnlyChk: true,
  walkEndsAtError: true,
  keepsUnknownLinks: true,
  hangsOnReadOnlyMkdir: true,
  assertsLinksAreWritable: true,
  takesBarredForFile: true,
};

for (const by of ["python"] as const) {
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
