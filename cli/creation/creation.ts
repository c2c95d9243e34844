// What create-node and create-client share: flags become keys, which are checked and then written.

import { join } from "node:path";
import { SERVERS_FILE } from "../../config/compile.ts";
import { createNodeDirectory } from "../../config/output/create.ts";
import { ownServerEntry } from "../../config/identity/identity.ts";
import { type Key, KEYS } from "../../config/keys/keys.ts";
import type { NodeFiles } from "../../config/files/node_files.ts";
import { formatServerEntry } from "../../config/files/servers_file.ts";
import {
  type Choice,
  compileChoices,
  printProblems,
  valuesToWrite,
  webPortChoice,
} from "./choices.ts";
import type { Flags, FlagValues, Globals, Invocation } from "../syntax/command.ts";
import { untilInterrupted } from "../terminal/interruption.ts";
import type { Invitation } from "./invitation.ts";
import { nodeDirectoryOf } from "../places/node_directory.ts";
import { routeChoicesOf, TOR_FLAGS } from "./overlay_flags.ts";
import { quoted } from "../../base/quoting.ts";

const DEFAULT_WEB_PORT = "tcp:3456:interface=127.0.0.1";

export const CREATION_FLAGS = {
  basedir: { short: "C", value: "DIR", help: "where to create the node, like NODEDIR" },
  nickname: { short: "n", value: "NAME", help: "the name that others see" },
  introducer: { short: "i", value: "FURL", help: "the grid's introducer" },
  webport: {
    short: "p",
    value: "ENDPOINT",
    help: `where the web API listens, or none (default: ${DEFAULT_WEB_PORT})`,
  },
  "shares-needed": { value: "N", help: "shares that rebuild a file (default: 3)" },
  "shares-happy": { value: "N", help: "servers that an upload has to reach (default: 7)" },
  "shares-total": { value: "N", help: "shares made of each file (default: 10)" },
  "hide-ip": { help: "dial through Tor, and refuse settings that reveal the node's IP address" },
  ...TOR_FLAGS,
  join: { value: "CODE", help: "take the introducer, nickname and shares from `tahoe invite`" },
} as const satisfies Flags;

export async function createNode(
  invocation: Invocation<typeof CREATION_FLAGS>,
  ownChoices: readonly Choice[],
  secrets?: NodeFiles,
): Promise<number> {
  const { flags, args, globals } = invocation;
  const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
  const choices = [...choicesOf(flags), ...ownChoices];
  const code = flags.join;
  if (code === undefined) return await create(directory, choices, globals, secrets);

  // A code works once, so the flags are checked first. Whether the counts of shares agree with
  // each other has to wait, because the invitation replaces them.
  const mistakes = compileChoices(directory, choices).diagnostics.filter((found) =>
    found.severity === "error" && !(found.code === "conflict" && found.file.startsWith("--shares-"))
  );
  printProblems(mistakes);
  if (mistakes.length > 0) return 1;
  const { routes } = compileChoices(directory, choices.filter(([key]) => key.section !== "client"))
    .config!;
  const { describeInvitation, receiveInvitation } = await import("./join.ts");
  return await untilInterrupted("no node was created", async (signal) => {
    const invitation = await receiveInvitation(code, directory, routes, globals, signal);
    signal.throwIfAborted();
    if (!globals.quiet) console.error(describeInvitation(invitation));
    return await create(
      directory,
      [...choicesOf(flags, invitation), ...ownChoices],
      globals,
      secrets,
    );
  });
}

function choicesOf(
  flags: FlagValues<typeof CREATION_FLAGS>,
  invitation: Invitation = {},
): Choice[] {
  const invitable = (key: Key, name: keyof Invitation, fallback?: string): Choice =>
    invitation[name] === undefined
      ? [key, flags[name] ?? fallback, `--${name}`]
      : [key, invitation[name], `the invitation's ${name}`];
  return [
    invitable(KEYS.node.nickname, "nickname", ""),
    webPortChoice(flags.webport ?? DEFAULT_WEB_PORT),
    ...routeChoicesOf(flags),
    invitable(KEYS.client["introducer.furl"], "introducer"),
    invitable(KEYS.client["shares.needed"], "shares-needed"),
    invitable(KEYS.client["shares.happy"], "shares-happy"),
    invitable(KEYS.client["shares.total"], "shares-total"),
  ];
}

async function create(
  directory: string,
  choices: readonly Choice[],
  globals: Globals,
  secrets?: NodeFiles,
): Promise<number> {
  const { config, diagnostics } = compileChoices(directory, choices);
  printProblems(diagnostics, globals);
  if (!config) return 1;

  const identity = await createNodeDirectory(config, valuesToWrite(choices), secrets);
  const server = ownServerEntry(config, identity);
  const say = (text: string) => globals.quiet || console.error(text);
  const run = directory === nodeDirectoryOf({}) ? "tahoe run" : `tahoe run ${quoted(directory)}`;
  say(`Node created in ${directory}`);
  if (config.introducers.length > 0) {
    say(`Start it with \`${run}\`. Its introducer does the rest.`);
  } else if (server) {
    say(`Each gateway needs this secret entry under "storage:" in its ${SERVERS_FILE}:`);
    console.log(formatServerEntry(server).trimEnd());
  } else {
    say(`List its storage servers in ${join(directory, SERVERS_FILE)}, then use \`${run}\`.`);
  }
  return 0;
}
