import { KEYS } from "../../../config/keys/keys.ts";
import { defineCommand, type Flags } from "../../syntax/command.ts";
import { createNode, CREATION_FLAGS } from "../../creation/creation.ts";
import { LISTENER_FLAGS, listenersOf } from "../../creation/listener_flags.ts";
import { withHome } from "../../places/local_path.ts";
import { OVERLAY_FLAGS } from "../../creation/overlay_flags.ts";

const FLAGS = {
  ...LISTENER_FLAGS,
  "no-storage": { help: "store no shares for others" },
  "storage-dir": { value: "DIR", help: "where shares go, from NODEDIR (default: storage)" },
  helper: { help: "run an upload helper; its address is in private/helper.furl" },
  ...CREATION_FLAGS,
  ...OVERLAY_FLAGS,
} as const satisfies Flags;

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Create a node that stores shares for others and serves the web API.\n" +
    "Without an introducer, print the entry that gateways need in private/servers.yaml.",
  flags: FLAGS,
  examples: [
    "tahoe create-node --hostname=s1.example.org --webport=none server",
    "tahoe create-node --port=tcp:8098 --location=tcp:s1.example.org:8098 server",
    "tahoe create-node --listen=tor --tor-launch --hide-ip --webport=none server",
  ],
  async run(invocation) {
    const { flags } = invocation;
    const storageDirectory = withHome(flags["storage-dir"] ?? "").trim() || undefined;
    const { choices, files } = await listenersOf(flags);
    return await createNode(invocation, [
      ...choices,
      [KEYS.storage.enabled, String(!flags["no-storage"]), "--no-storage"],
      [KEYS.storage.reserved_space, "1G", "create-node"],
      [KEYS.storage.storage_dir, storageDirectory, "--storage-dir"],
      [KEYS.helper.enabled, flags.helper ? "true" : undefined, "--helper"],
    ], files);
  },
});
