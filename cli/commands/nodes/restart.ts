import { formatDiagnostic } from "../../../config/diagnostic.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import { TahoeError } from "../../../base/errors.ts";
import {
  BASEDIR_FLAG,
  existingNodeOf,
  startInBackground,
  stopIfRunning,
} from "../../daemon/background.ts";
import { defineCommand } from "../../syntax/command.ts";
import { destinationFlags } from "../../daemon/log_file.ts";

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Stop a node if it is running, then start it in the background.\n" +
    "If its configuration has a mistake, a running node is left running.",
  flags: BASEDIR_FLAG,
  examples: ["tahoe restart"],

  async run(invocation) {
    const directory = await existingNodeOf(invocation);
    const { config, diagnostics } = await loadNodeConfig(directory);
    for (const diagnostic of diagnostics) console.error(formatDiagnostic(diagnostic));
    if (!config) throw new TahoeError("config", "the node was neither stopped nor started");
    const logFlags = destinationFlags(invocation.globals["eliot-destination"]);
    for (const step of [stopIfRunning, startInBackground]) {
      const done = await step(directory, logFlags);
      if (done && !invocation.globals.quiet) console.log(done);
    }
  },
});
