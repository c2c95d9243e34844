import { isKind, TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { describe, type GridPath, gridPathOf } from "../../places/grid_path.ts";
import { link, newLinkFor, replacingFile } from "./links.ts";
import { print } from "../../terminal/print.ts";
import { report } from "../../terminal/report.ts";
import { failureTo } from "../../../base/failure.ts";
import { HalfMoved } from "../../../node/tree/web/move.ts";
import type { Location, Tree } from "../../../node/tree/tree.ts";

export const command = defineCommand({
  usage: "FROM TO",
  arity: [2, 2],
  description: "Move or rename a link on the grid. End TO with a slash to move into that\n" +
    "directory. A file at TO is replaced. Exit code 2 means that TO was made and FROM remains.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe mv work:draft.txt work:final.txt", "tahoe mv work:final.txt archive:2024/"],

  async run({ flags, args: [from, to], globals }) {
    const source = await gridPathOf(from, globals, flags);
    const target = newLinkFor(source, await gridPathOf(to, globals, flags));
    const tree = await treeOf(globals, flags);
    const name = describe(source, "the cap");
    try {
      await move(tree, source, target);
    } catch (error) {
      if (!(error instanceof HalfMoved)) throw failureTo(`move ${name}`, error);
      report(failureTo(`remove ${name} after linking it at the target`, error));
      return 2;
    }
    if (!globals.quiet) await print("OK");
  },
});

async function move(tree: Tree, source: GridPath, target: Location): Promise<void> {
  if (source.trailingSlash && (await tree.stat(source)).kind !== "directory") {
    throw new TahoeError("usage", "it ends in a slash, and is not a directory");
  }
  await replacingFile(target, (options) => tree.move(source, target, options)).catch(
    async (error) => {
      const cannotLeave = source.path.length > 0 ? "forbidden" : "usage";
      if (error instanceof HalfMoved || !isKind(error, cannotLeave)) throw error;
      // As in Python, what cannot leave its place is linked all the same.
      await link(tree, source, target);
      throw new HalfMoved(error);
    },
  );
}
