import { gatewayChoices } from "../../creation/choices.ts";
import { defineCommand } from "../../syntax/command.ts";
import { createNode, CREATION_FLAGS } from "../../creation/creation.ts";
import { checkOverlayFlags } from "../../creation/overlay_flags.ts";

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Create a gateway: a node that serves the web API and stores no shares itself.",
  flags: CREATION_FLAGS,
  examples: [
    "tahoe create-client",
    "tahoe create-client --join 7-otter-lantern",
    "tahoe create-client --shares-needed=2 --shares-happy=3 --shares-total=4 gateway",
  ],
  run(invocation) {
    checkOverlayFlags(invocation.flags, []);
    return createNode(invocation, gatewayChoices("create-client"));
  },
});
