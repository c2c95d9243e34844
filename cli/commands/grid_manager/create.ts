import { dirname } from "node:path";
import { syncDirectory } from "../../../base/system/durable.ts";
import { randomBytes } from "../../../base/bytes.ts";
import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { NODE_KEY_SIZE, nodeKeyOf } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { directoryOf, saveManager } from "./manager.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "Make a grid manager with a new key, in a directory that does not exist yet.\n" +
    "Whoever has that key decides which servers are given shares, so keep it safe.",
  flags: {},
  examples: ["tahoe grid-manager --config manager create"],
  async run({ flags }) {
    const directory = directoryOf(flags);
    if (directory !== undefined) await makeDirectory(directory);
    const key = nodeKeyOf(randomBytes(NODE_KEY_SIZE));
    await saveManager({ directory, key, servers: new Map() });
  },
});

async function makeDirectory(directory: string): Promise<void> {
  try {
    await Deno.mkdir(dirname(directory), { recursive: true });
    await Deno.mkdir(directory, { mode: 0o700 });
    await syncDirectory(dirname(directory));
  } catch (cause) {
    const exists = systemCodeOf(cause) === "EEXIST";
    const message = `cannot create ${directory}: ${exists ? "it exists" : messageOf(cause)}`;
    throw new TahoeError(exists ? "conflict" : "io", message, { cause });
  }
}
