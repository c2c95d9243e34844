import { defineCommand } from "../../syntax/command.ts";
import { formatNamed } from "./format.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { print } from "../../terminal/print.ts";

export const command = defineCommand({
  usage: "[REMOTE_DIR]",
  arity: [0, 1],
  description: "Create a directory, and any missing above it, and print its cap.\n" +
    "Without REMOTE_DIR, nothing links to it.",
  flags: { ...GATEWAY_FLAGS, format: { value: "FORMAT", help: "SDMF or MDMF" } },
  examples: ["tahoe mkdir photos:2024/summer"],

  async run({ flags, args: [remote], globals }) {
    const format = formatNamed(flags.format, ["SDMF", "MDMF"]);
    const target = remote ? await gridPathOf(remote, globals, flags) : undefined;
    const at = target?.path.length ? target : undefined;
    const tree = await treeOf(globals, flags);
    const failed = failedTo(`create ${describe(target ?? { path: [] })}`);
    await print(await tree.makeDirectory(at, { format }).catch(failed));
  },
});
