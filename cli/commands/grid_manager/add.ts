import { TahoeError } from "../../../base/errors.ts";
import { parsePublicKey } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { isServerName, openManager, saveManager } from "./manager.ts";

export const command = defineCommand({
  usage: "NAME PUBLIC_KEY",
  arity: [2, 2],
  description: "Add a storage server. PUBLIC_KEY is what its node.pubkey holds.",
  flags: {},
  examples: ['tahoe grid-manager --config manager add s1 "$(cat s1/node.pubkey)"'],
  async run({ flags, args: [name, key] }) {
    if (!isServerName(name)) {
      throw new TahoeError("usage", "NAME takes up to 60 printable characters, and no slash");
    }
    const publicKey = parsePublicKey(key.trim());
    using manager = await openManager(flags);
    if (manager.servers.has(name)) {
      throw new TahoeError("conflict", `a storage server called "${name}" already exists`);
    }
    manager.servers.set(name, publicKey);
    await saveManager(manager);
  },
});
