import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { link, newLinkFor } from "./links.ts";
import { print } from "../../terminal/print.ts";

export const command = defineCommand({
  usage: "FROM TO",
  arity: [2, 2],
  description: "Make TO another link to the file or directory at FROM. No content is copied.\n" +
    "End TO with a slash to link into that directory. A file at TO is replaced.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe ln work:report.pdf shared:2024/", "tahoe ln URI:CHK:... work:found.pdf"],

  async run({ flags, args: [from, to], globals }) {
    const source = await gridPathOf(from, globals, flags);
    const target = newLinkFor(source, await gridPathOf(to, globals, flags));
    const tree = await treeOf(globals, flags);
    await link(tree, source, target).catch(failedTo(`link ${describe(source, "the cap")}`));
    if (!globals.quiet) await print("OK");
  },
});
