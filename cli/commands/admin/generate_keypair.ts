import { randomBytes } from "../../../base/bytes.ts";
import { NODE_KEY_SIZE, nodeKeyOf } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { printKeyPair } from "./key_pair.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "Print a new Ed25519 key pair, of the kind that names a node.",
  flags: {},
  examples: ["tahoe admin generate-keypair"],
  run: () => printKeyPair(nodeKeyOf(randomBytes(NODE_KEY_SIZE))),
});
