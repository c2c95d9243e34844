// The command table. A command's code is loaded only when it is used, so that small ones start fast.

import type { CommandEntry, CommandTable } from "./syntax/command.ts";

const CONFIG_COMMANDS: CommandTable = {
  check: {
    summary: "Report every mistake in a node directory or a grid file",
    load: () => import("./commands/config/check.ts"),
  },
  show: {
    summary: "Print a node's configuration, and where each value came from",
    load: () => import("./commands/config/show.ts"),
  },
  plan: {
    summary: "Show what apply would change in a node's directory",
    load: () => import("./commands/config/plan.ts"),
  },
  apply: {
    summary: "Make a node's directory say what a grid file does",
    load: () => import("./commands/config/apply.ts"),
  },
  init: {
    summary: "Write a grid file to start from",
    load: () => import("./commands/config/init.ts"),
  },
  import: {
    summary: "Describe existing nodes in a new grid file",
    load: () => import("./commands/config/import.ts"),
  },
  compile: {
    summary: "Write a ready directory for each node of a grid file",
    load: () => import("./commands/config/compile.ts"),
  },
  secrets: {
    summary: "Make a grid's identities, or store one of its secrets",
    load: () => import("./commands/config/secrets.ts"),
  },
};

const DEBUG_COMMANDS: CommandTable = {
  "find-shares": {
    summary: "Find one file's shares in nodes' directories",
    load: () => import("./commands/debug/find_shares.ts"),
  },
  "catalog-shares": {
    summary: "Describe every share in nodes' directories",
    load: () => import("./commands/debug/catalog_shares.ts"),
  },
  "dump-share": {
    summary: "Show what a share file holds",
    load: () => import("./commands/debug/dump_share.ts"),
  },
  "dump-cap": {
    summary: "Show what a cap holds",
    load: () => import("./commands/debug/dump_cap.ts"),
  },
  "corrupt-share": {
    summary: "Flip a bit of a share, for a test",
    load: () => import("./commands/debug/corrupt_share.ts"),
  },
};

const GRID_MANAGER_COMMANDS: CommandTable = {
  "create": {
    summary: "Make a grid manager",
    load: () => import("./commands/grid_manager/create.ts"),
  },
  "public-identity": {
    summary: "Print the key that gateways are to trust",
    load: () => import("./commands/grid_manager/public_identity.ts"),
  },
  "add": { summary: "Add a storage server", load: () => import("./commands/grid_manager/add.ts") },
  "list": {
    summary: "List the servers and their certificates",
    load: () => import("./commands/grid_manager/list.ts"),
  },
  "sign": {
    summary: "Print a new certificate for a server",
    load: () => import("./commands/grid_manager/sign.ts"),
  },
  "remove": {
    summary: "Forget a storage server",
    load: () => import("./commands/grid_manager/remove.ts"),
  },
};

const ADMIN_COMMANDS: CommandTable = {
  "add-grid-manager-cert": {
    summary: "Give a storage server a grid manager's certificate",
    load: () => import("./commands/admin/add_grid_manager_cert.ts"),
  },
  "generate-keypair": {
    summary: "Print a new key pair",
    load: () => import("./commands/admin/generate_keypair.ts"),
  },
  "derive-pubkey": {
    summary: "Print the public key of a private key",
    load: () => import("./commands/admin/derive_pubkey.ts"),
  },
};

export const COMMAND_GROUPS: Readonly<Record<string, CommandTable>> = {
  "Nodes": {
    "create-node": {
      summary: "Create a node that stores shares and serves the web API",
      load: () => import("./commands/nodes/create_node.ts"),
    },
    "create-client": {
      summary: "Create a gateway: a node that stores nothing itself",
      load: () => import("./commands/nodes/create_client.ts"),
    },
    invite: {
      summary: "Invite a new node to this grid",
      load: () => import("./commands/nodes/invite.ts"),
    },
    "create-introducer": {
      summary: "Create the node through which a grid's nodes find each other",
      load: () => import("./commands/nodes/create_introducer.ts"),
    },
    "create-stats-gatherer": {
      summary: "Create a node that collects the statistics of others",
      load: () => import("./commands/nodes/create_stats_gatherer.ts"),
    },
    munin: { summary: "Act as a Munin plugin", load: () => import("./commands/nodes/munin.ts") },
    run: { summary: "Run a node in the foreground", load: () => import("./commands/nodes/run.ts") },
    start: {
      summary: "Run a node in the background",
      load: () => import("./commands/nodes/start.ts"),
    },
    status: {
      summary: "Show a node's transfers, or wait until it is ready",
      load: () => import("./commands/nodes/status.ts"),
    },
    stop: { summary: "Stop a running node", load: () => import("./commands/nodes/stop.ts") },
    restart: {
      summary: "Stop a node if it is running, then start it",
      load: () => import("./commands/nodes/restart.ts"),
    },
    config: {
      summary: "Check, compile and apply the configuration of a node or a grid",
      subcommands: CONFIG_COMMANDS,
    },
  },
  "Files": {
    put: {
      summary: "Store a file and print its cap",
      load: () => import("./commands/files/put.ts"),
    },
    get: { summary: "Fetch a file", load: () => import("./commands/files/get.ts") },
    ls: { summary: "List a directory", load: () => import("./commands/files/ls.ts") },
    mkdir: { summary: "Create a directory", load: () => import("./commands/files/mkdir.ts") },
    cp: { summary: "Copy files and directories", load: () => import("./commands/files/cp.ts") },
    backup: {
      summary: "Add a snapshot of a local directory",
      load: () => import("./commands/files/backup.ts"),
    },
    restore: {
      summary: "Make a local directory the tree that a backup saved",
      load: () => import("./commands/snapshots/restore.ts"),
    },
    mv: { summary: "Move or rename a link", load: () => import("./commands/files/mv.ts") },
    ln: {
      summary: "Make another link to a file or directory",
      load: () => import("./commands/files/ln.ts"),
    },
    unlink: {
      summary: "Remove a link from its directory",
      load: () => import("./commands/files/unlink.ts"),
    },
    rm: { summary: "The same as unlink", load: () => import("./commands/files/unlink.ts") },
    webopen: {
      summary: "Open a file or directory in a browser",
      load: () => import("./commands/files/webopen.ts"),
    },
  },
  "Snapshots": {
    snapshots: {
      summary: "List a backup's snapshots",
      load: () => import("./commands/snapshots/snapshots.ts"),
    },
    diff: {
      summary: "Show what differs between two snapshots, or one and the disk",
      load: () => import("./commands/snapshots/diff.ts"),
    },
    find: {
      summary: "List the versions of a name in a backup's snapshots",
      load: () => import("./commands/snapshots/find.ts"),
    },
    forget: {
      summary: "Unlink the snapshots that no rule keeps",
      load: () => import("./commands/snapshots/forget.ts"),
    },
  },
  "Aliases": {
    "create-alias": {
      summary: "Create a directory and give it a name",
      load: () => import("./commands/files/create_alias.ts"),
    },
    "add-alias": {
      summary: "Give a name to a directory's cap",
      load: () => import("./commands/files/add_alias.ts"),
    },
    "list-aliases": {
      summary: "List the names and their caps",
      load: () => import("./commands/files/list_aliases.ts"),
    },
  },
  "Upkeep": {
    health: {
      summary: "Say whether everything is safe, and what to do next",
      load: () => import("./commands/upkeep/health.ts"),
    },
    check: {
      summary: "Check or repair one file or directory",
      load: () => import("./commands/upkeep/check.ts"),
    },
    "accept-loss": {
      summary: "Go on without a change whose servers are gone",
      load: () => import("./commands/upkeep/accept_loss.ts"),
    },
    "deep-check": {
      summary: "Check or repair all below a directory",
      load: () => import("./commands/upkeep/deep_check.ts"),
    },
    drain: {
      summary: "Move trees off a server, so that it can be retired",
      load: () => import("./commands/upkeep/drain.ts"),
    },
    reencode: {
      summary: "Store a tree again under the present encoding",
      load: () => import("./commands/upkeep/reencode.ts"),
    },
    manifest: {
      summary: "List the caps of all below a directory",
      load: () => import("./commands/upkeep/manifest.ts"),
    },
    stats: {
      summary: "Count and measure all below a directory",
      load: () => import("./commands/upkeep/stats.ts"),
    },
  },
  "Tools": {
    debug: { summary: "Look into shares and caps", subcommands: DEBUG_COMMANDS },
    admin: { summary: "Make node keys, and install certificates", subcommands: ADMIN_COMMANDS },
    "grid-manager": {
      summary: "Certify the servers that may be given shares",
      flags: {
        config: {
          short: "c",
          value: "DIR",
          help: "the grid manager's directory, or - for stdin and stdout",
        },
      },
      subcommands: GRID_MANAGER_COMMANDS,
    },
    completions: {
      summary: "Print a script that completes commands in bash, zsh or fish",
      load: async () => (await import("./commands/completions.ts")).completionsOf(COMMANDS),
    },
  },
};

export const COMMANDS: ReadonlyMap<string, CommandEntry> = new Map(
  Object.values(COMMAND_GROUPS).flatMap((group) => Object.entries(group)),
);
