import { defineCommand } from "../../syntax/command.ts";
import { certificateFiles, openManager, saveManager, serverNamed } from "./manager.ts";

export const command = defineCommand({
  usage: "NAME",
  arity: [1, 1],
  description: "Forget a storage server. Certificates that it has stay valid until they expire.",
  flags: {},
  examples: ["tahoe grid-manager --config manager remove s1"],
  async run({ flags, args: [name] }) {
    using manager = await openManager(flags);
    serverNamed(manager, name);
    if (manager.directory) {
      // From the last, so that an interruption leaves no gap in their numbers.
      const { paths } = await certificateFiles(manager.directory, name);
      for (const path of paths.reverse()) await Deno.remove(path);
    }
    manager.servers.delete(name);
    await saveManager(manager);
  },
});
