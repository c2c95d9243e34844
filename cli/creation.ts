// What create-node and create-client share: flags become keys, which are checked and then written.

import { join } from "node:path";
import { compileAssignments, SERVERS_FILE } from "../config/compile.ts";
import { createNodeDirectory } from "../config/create.ts";
import { type Diagnostic, formatDiagnostic } from "../config/diagnostic.ts";
import { ownServerEntry } from "../config/identity.ts";
import type { Assignment } from "../config/ini.ts";
import { type Key, KEYS } from "../config/keys.ts";
import { formatServerEntry } from "../config/servers_file.ts";
import { TahoeError } from "../core/errors.ts";
import type { Flags, Invocation } from "./command.ts";
import { nodeDirectoryOf } from "./node_directory.ts";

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
  "hide-ip": { hidden: true, help: "refuse settings that reveal the node's IP address" },
  join: { hidden: true, value: "CODE", help: "take the grid's settings from an invitation" },
} as const satisfies Flags;

/** A key, its value if it is given one, and the flag to blame for that value. */
export type Choice = readonly [key: Key, text: string | undefined, flag: string];

export async function createNode(
  { flags, args, globals }: Invocation<typeof CREATION_FLAGS>,
  ownChoices: readonly Choice[],
): Promise<number> {
  const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
  if (flags.join !== undefined) throw notBuilt("--join", "joining by invitation");
  const { webport = DEFAULT_WEB_PORT } = flags;
  const choices: Choice[] = [
    [KEYS.node.nickname, flags.nickname ?? "", "--nickname"],
    [KEYS.node["web.port"], webport.toLowerCase() === "none" ? "" : webport, "--webport"],
    [KEYS.node["reveal-IP-address"], flags["hide-ip"] ? "false" : undefined, "--hide-ip"],
    [KEYS.client["introducer.furl"], flags.introducer, "--introducer"],
    [KEYS.client["shares.needed"], flags["shares-needed"], "--shares-needed"],
    [KEYS.client["shares.happy"], flags["shares-happy"], "--shares-happy"],
    [KEYS.client["shares.total"], flags["shares-total"], "--shares-total"],
    ...ownChoices,
  ];
  const assignments = choices.flatMap(assignmentOf);
  const { config, diagnostics } = compileAssignments(directory, assignments, { file: "tahoe" });
  for (const diagnostic of diagnostics) {
    if (diagnostic.severity === "error" || !globals.quiet) printProblem(diagnostic);
  }
  if (!config) return 1;

  const identity = await createNodeDirectory(config, valuesToWrite(choices));
  const server = ownServerEntry(config, identity);
  const say = (text: string) => globals.quiet || console.error(text);
  say(`Node created in ${directory}`);
  if (server) {
    say(`Each gateway needs this secret entry under "storage:" in its ${SERVERS_FILE}:`);
    console.log(formatServerEntry(server).trimEnd());
  } else {
    say(`List its storage servers in ${join(directory, SERVERS_FILE)}, then use \`tahoe run\`.`);
  }
  return 0;
}

export function notBuilt(flag: string, feature: string): TahoeError {
  return new TahoeError("unsupported", `${flag} asks for ${feature}, which is not built yet`);
}

function assignmentOf([{ section, name }, text, flag]: Choice): Assignment[] {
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

function printProblem(diagnostic: Diagnostic): void {
  console.error(`tahoe: ${formatDiagnostic(diagnostic)}`);
}
