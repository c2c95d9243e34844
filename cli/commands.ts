// The command table. A command's code is loaded only when it is used, so that small ones start fast.

import type { Command } from "./command.ts";

export interface CommandEntry {
  readonly summary: string;
  load(): Promise<{ command: Command }>;
}

export const COMMAND_GROUPS: Readonly<Record<string, Readonly<Record<string, CommandEntry>>>> = {
  "Nodes": {
    "create-node": {
      summary: "Create a node that stores shares and serves the web API",
      load: () => import("./create_node.ts"),
    },
    "create-client": {
      summary: "Create a gateway: a node that stores nothing itself",
      load: () => import("./create_client.ts"),
    },
    invite: { summary: "Invite a new node to this grid", load: () => import("./invite.ts") },
    "create-introducer": {
      summary: "Create the node through which a grid's nodes find each other",
      load: () => import("./create_introducer.ts"),
    },
    run: { summary: "Run a node in the foreground", load: () => import("./run.ts") },
  },
  "Files": {
    put: { summary: "Store a file and print its cap", load: () => import("./put.ts") },
    get: { summary: "Fetch a file", load: () => import("./get.ts") },
  },
};

export const COMMANDS: ReadonlyMap<string, CommandEntry> = new Map(
  Object.values(COMMAND_GROUPS).flatMap((group) => Object.entries(group)),
);
