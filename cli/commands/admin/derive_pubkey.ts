import { parseNodeKey } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { printKeyPair } from "./key_pair.ts";

export const command = defineCommand({
  usage: "PRIVKEY",
  arity: [1, 1],
  description: "Print a private key, and the public key that goes with it.",
  flags: {},
  examples: ['tahoe admin derive-pubkey "$(cat ~/.tahoe/private/node.privkey)"'],
  run: ({ args }) => printKeyPair(parseNodeKey(args[0].trim())),
});
