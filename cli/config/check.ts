import { formatDiagnostic } from "../../config/diagnostic.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { defineCommand } from "../command.ts";
import { nodeDirectoryOf } from "../node_directory.ts";
import { print } from "../print.ts";

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Report every mistake in a node's configuration. It changes nothing.",
  flags: {},
  examples: ["tahoe config check"],

  async run({ args, globals }) {
    const directory = nodeDirectoryOf(globals, { positional: args[0] });
    const { config, diagnostics } = await loadNodeConfig(directory);
    await print(diagnostics.map(formatDiagnostic));
    return config ? 0 : 1;
  },
});
