import { BASEDIR_FLAG, existingNodeOf, stopIfRunning } from "../../daemon/background.ts";
import { defineCommand } from "../../syntax/command.ts";

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Stop the process that runs a node, and wait until it is gone.\n" +
    "The exit code is 2 if the node was not running.",
  flags: BASEDIR_FLAG,
  examples: ["tahoe stop", "tahoe stop /var/lib/tahoe/storage"],

  async run(invocation) {
    const directory = await existingNodeOf(invocation);
    const stopped = await stopIfRunning(directory);
    if (!stopped) console.error(`tahoe: the node in ${directory} is not running`);
    else if (!invocation.globals.quiet) console.log(stopped);
    return stopped ? 0 : 2;
  },
});
