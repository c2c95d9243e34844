import { addAlias, checkAliasIsFree, newAliasName } from "../../places/aliases.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";

export const command = defineCommand({
  usage: "ALIAS[:]",
  arity: [1, 1],
  description:
    "Create a directory and save its cap under a name, in the node's private/aliases.\n" +
    "Keep a copy of that file: without the cap, nobody can reach the directory.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe create-alias tahoe", "tahoe create-alias photos"],

  async run({ flags, args, globals }) {
    const name = newAliasName(args[0]);
    const directory = nodeDirectoryOf(globals);
    await checkAliasIsFree(directory, name);
    const tree = await treeOf(globals, flags);
    const cap = await tree.makeDirectory(undefined).catch(failedTo("create a directory"));
    await addAlias(directory, name, cap);
    if (!globals.quiet) await print(`Alias ${quoted(name)} created`);
  },
});
