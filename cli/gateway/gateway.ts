// Finds the gateway that a command is to use.

import { join } from "node:path";
import { messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { Gateway } from "../../node/tree/web/client.ts";
import { nodeDirectoryOf } from "../places/node_directory.ts";
import type { Flags, FlagValues, Globals } from "../syntax/command.ts";
import { WebTree } from "../../node/tree/web/web_tree.ts";
import type { Tree } from "../../node/tree/tree.ts";

export const GATEWAY_FLAGS = {
  "node-url": {
    short: "u",
    value: "URL",
    help: "the gateway to use, such as http://127.0.0.1:3456 (default: the node's node.url)",
  },
  "dir-cap": { value: "CAP", help: "the directory to use as the default alias, tahoe:" },
} as const satisfies Flags;

export async function treeOf(
  globals: Globals,
  flags: FlagValues<typeof GATEWAY_FLAGS>,
): Promise<Tree> {
  return new WebTree(await gatewayOf(globals, flags));
}

export async function gatewayOf(
  globals: Globals,
  flags: FlagValues<typeof GATEWAY_FLAGS>,
): Promise<Gateway> {
  if (flags["node-url"] !== undefined) return new Gateway(flags["node-url"], "--node-url");
  const directory = nodeDirectoryOf(globals);
  const path = join(directory, "node.url");
  const url = await Deno.readTextFile(path).catch(async (cause) => {
    if (systemCodeOf(cause) !== "ENOENT") {
      throw new TahoeError("io", `cannot read ${path}: ${messageOf(cause)}`, { cause });
    }
    if (!await Deno.stat(join(directory, "tahoe.cfg")).catch(() => false)) {
      throw new TahoeError("not-found", `there is no node in ${directory}`, {
        hint: "name one with -d or --node-url, or make one with `tahoe create-client`",
      });
    }
    const unwritten = await (await import("./unwritten_url.ts")).unwrittenUrlOf(directory);
    if (unwritten) return unwritten;
    throw new TahoeError("unreachable", `the node in ${directory} is not running`, {
      hint: "start it with `tahoe run`; it writes node.url if tahoe.cfg gives it a web.port",
    });
  });
  return new Gateway(url.trim(), path);
}
