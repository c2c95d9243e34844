// What create-node and create-client share: flags become keys, which are checked and then written.

import { join } from "node:path";
import { compileAssignments, type Compiled, SERVERS_FILE } from "../config/compile.ts";
import { createNodeDirectory } from "../config/create.ts";
import { type Diagnostic, formatDiagnostic } from "../config/diagnostic.ts";
import { ownServerEntry } from "../config/identity.ts";
import type { Assignment } from "../config/ini.ts";
import { type Key, KEYS } from "../config/keys.ts";
import type { NodeFiles } from "../config/node_files.ts";
import { formatServerEntry } from "../config/servers_file.ts";
import { TahoeError } from "../core/errors.ts";
import type { Flags, FlagValues, Globals, Invocation } from "./command.ts";
import { untilInterrupted } from "./interruption.ts";
import type { Invitation } from "./invitation.ts";
import { nodeDirectoryOf } from "./node_directory.ts";
import { routeChoicesOf, TOR_FLAGS } from "./overlay_flags.ts";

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

/** A key, its value if it is given one, and the flag to blame for that value. */
export type Choice = readonly [key: Key, text: string | undefined, flag: string];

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
  const mistakes = compile(directory, choices).diagnostics.filter((found) =>
    found.severity === "error" && !(found.code === "conflict" && found.file.startsWith("--shares-"))
  );
  mistakes.forEach(printProblem);
  if (mistakes.length > 0) return 1;
  const { routes } = compile(directory, choices.filter(([key]) => key.section !== "client"))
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
  const { webport = DEFAULT_WEB_PORT } = flags;
  const invitable = (key: Key, name: keyof Invitation, fallback?: string): Choice =>
    invitation[name] === undefined
      ? [key, flags[name] ?? fallback, `--${name}`]
      : [key, invitation[name], `the invitation's ${name}`];
  return [
    invitable(KEYS.node.nickname, "nickname", ""),
    [KEYS.node["web.port"], webport.toLowerCase() === "none" ? "" : webport, "--webport"],
    ...routeChoicesOf(flags),
    invitable(KEYS.client["introducer.furl"], "introducer"),
    invitable(KEYS.client["shares.needed"], "shares-needed"),
    invitable(KEYS.client["shares.happy"], "shares-happy"),
    invitable(KEYS.client["shares.total"], "shares-total"),
  ];
}

function compile(directory: string, choices: readonly Choice[]): Compiled {
  return compileAssignments(directory, choices.flatMap(assignmentOf), { file: "tahoe" });
}

async function create(
  directory: string,
  choices: readonly Choice[],
  globals: Globals,
  secrets?: NodeFiles,
): Promise<number> {
  const { config, diagnostics } = compile(directory, choices);
  for (const diagnostic of diagnostics) {
    if (diagnostic.severity === "error" || !globals.quiet) printProblem(diagnostic);
  }
  if (!config) return 1;

  const identity = await createNodeDirectory(config, valuesToWrite(choices), secrets);
  const server = ownServerEntry(config, identity);
  const say = (text: string) => globals.quiet || console.error(text);
  say(`Node created in ${directory}`);
  if (config.introducers.length > 0) {
    say("Start it with `tahoe run`. Its introducer does the rest.");
  } else if (server) {
    say(`Each gateway needs this secret entry under "storage:" in its ${SERVERS_FILE}:`);
    console.log(formatServerEntry(server).trimEnd());
  } else {
    say(`List its storage servers in ${join(directory, SERVERS_FILE)}, then use \`tahoe run\`.`);
  }
  return 0;
}

export function assignmentOf([{ section, name }, text, flag]: Choice): Assignment[] {
  if (text === undefined) return [];
  if (/[\p{Cc}\p{Zl}\p{Zp}\p{Noncharacter_Code_Point}]/u.test(text)) {
    throw new TahoeError("usage", `${flag} cannot hold a line break or other control character`);
  }
  if (flag.startsWith("--shares-") && text.trim() === "") {
    throw new TahoeError("usage", `${flag} needs a number`);
  }
  const place = { file: flag };
  const key = { section, name: name.toLowerCase() };
  return [{ ...key, text: text.trim(), keyPlace: place, valuePlace: place }];
}

function valuesToWrite(choices: readonly Choice[]): Map<Key, string> {
  const values = new Map<Key, string>();
  for (const [key, given, flag] of choices) {
    // The encoding is written out even at its default: it is what operators look for first.
    const text = given ?? (flag.startsWith("--shares-") ? key.default : undefined);
    // The introducer is a secret, so it goes under private/.
    if (text !== undefined && key !== KEYS.client["introducer.furl"]) values.set(key, text.trim());
  }
  return values;
}

export function printProblem(diagnostic: Diagnostic): void {
  console.error(`tahoe: ${formatDiagnostic(diagnostic)}`);
}
