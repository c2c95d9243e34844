import { BASEDIR_FLAG, existingNodeOf, startInBackground } from "../../daemon/background.ts";
import { defineCommand } from "../../syntax/command.ts";
import { destinationFlags } from "../../daemon/log_file.ts";

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Run a node in the background, logging to logs/twistd.log in NODEDIR.\n" +
    "It returns once the node runs, or shows why it does not. Under a supervisor, use `run`.",
  flags: BASEDIR_FLAG,
  examples: ["tahoe start", "tahoe start /var/lib/tahoe/storage"],

  async run(invocation) {
    const logFlags = destinationFlags(invocation.globals["eliot-destination"]);
    const started = await startInBackground(await existingNodeOf(invocation), logFlags);
    if (!invocation.globals.quiet) console.log(started);
  },
});
