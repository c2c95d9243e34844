import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { print } from "../../terminal/print.ts";

export const command = defineCommand({
  usage: "REMOTE_FILE",
  arity: [1, 1],
  description: "Remove a file's or directory's link from its parent.\n" +
    "The content stays on the grid, for whoever has its cap, until its leases expire.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe unlink work:old.txt", "tahoe rm work:draft.txt"],

  async run({ flags, args: [remote], globals }) {
    const link = await gridPathOf(remote, globals, flags);
    if (link.path.length === 0) {
      throw new TahoeError("usage", "only a directory's entries can be unlinked, so give a path");
    }
    const tree = await treeOf(globals, flags);
    await tree.remove(link).catch(failedTo(`unlink ${describe(link)}`));
    if (!globals.quiet) await print("200 OK");
  },
});
