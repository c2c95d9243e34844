import { formatPublicKey } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { openManager } from "./manager.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "Print the grid manager's public key, for [grid_managers] in each gateway.",
  flags: {},
  examples: ["tahoe grid-manager --config manager public-identity"],
  async run({ flags }) {
    using manager = await openManager(flags);
    await print(formatPublicKey(manager.key.publicKey));
  },
});
