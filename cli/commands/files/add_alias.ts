import { formatCap, parseCap } from "../../../core/caps.ts";
import { TahoeError } from "../../../base/errors.ts";
import { addAlias, newAliasName } from "../../places/aliases.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS } from "../../gateway/gateway.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";

export const command = defineCommand({
  usage: "ALIAS[:] DIRCAP",
  arity: [2, 2],
  description: "Save a directory's cap under a name, in the node's private/aliases.\n" +
    "Other users of this machine can see a command's arguments; editing that file avoids it.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe add-alias shared URI:DIR2-RO:..."],

  async run({ args, globals }) {
    const name = newAliasName(args[0]);
    const cap = parseCap(
      args[1].trim().replace(/^(?:ro|imm)\.(?=URI:DIR2-(?:RO|CHK|LIT|MDMF-RO):)/, ""),
    );
    if (!cap.isDirectory || cap.format !== "LIT" && !cap.readKey) {
      throw new TahoeError("usage", "an alias needs a cap that can read a directory");
    }
    await addAlias(nodeDirectoryOf(globals), name, formatCap(cap));
    if (!globals.quiet) await print(`Alias ${quoted(name)} added`);
  },
});
