// The executable's entry point: finds the command, runs it, and turns a failure into words.

import { TahoeError } from "../base/errors.ts";
import { closestTo } from "../base/spelling.ts";
import { APPLICATION_VERSION, COMPATIBLE_WITH } from "../core/version.ts";
import { parseArguments } from "./syntax/arguments.ts";
import {
  type Command,
  type CommandEntry,
  DIRECTORY_FLAG,
  type Flags,
  GLOBAL_FLAGS,
  type Globals,
  HELP_FLAG,
} from "./syntax/command.ts";
import { COMMANDS } from "./commands.ts";
import { exactArguments, requireText } from "./syntax/exact_arguments.ts";
import { commandHelp, familyHelp, generalHelp, usageOf } from "./syntax/help.ts";
import { report } from "./terminal/report.ts";

async function main(argv: readonly string[]): Promise<number> {
  const declared = { ...GLOBAL_FLAGS, help: { ...HELP_FLAG.help, short: "h" } } as const;
  const { flags: globals, args } = parseArguments(argv, declared, { stopAtArgument: true });
  if (globals.version || globals["version-and-path"]) {
    console.log(
      `tahoe-lafs/${COMPATIBLE_WITH} (${APPLICATION_VERSION}, Deno ${Deno.version.deno})`,
    );
    if (globals["version-and-path"]) console.log(Deno.execPath());
    return 0;
  }
  const top: Place = { words: [], commands: COMMANDS, declared: {}, flags: {} };
  if (args[0] === "help" && args.length > 1) {
    return await dispatch(top, [...args.slice(1), "--help"], globals);
  }
  if (globals.help || args.length === 0 || args[0] === "help") {
    return showHelp(generalHelp(), argv.length > 0);
  }
  return await dispatch(top, args, globals);
}

/** How far the command line has been read: the words so far, and the flags that came with them. */
interface Place {
  readonly words: readonly string[];
  readonly commands: ReadonlyMap<string, CommandEntry>;
  readonly declared: Flags;
  readonly flags: Readonly<Record<string, unknown>>;
}

async function dispatch(
  place: Place,
  [word, ...argv]: string[],
  globals: Globals,
): Promise<number> {
  const entry = place.commands.get(word);
  if (!entry) throw unknownCommand(place, word);
  const words = [...place.words, word];
  if ("load" in entry) {
    const { command } = await entry.load();
    const withFamily = { ...command, flags: { ...place.declared, ...command.flags } };
    return await runCommand(words.join(" "), withFamily, argv, place.flags, globals);
  }
  const declared = { ...place.declared, ...entry.flags };
  const { flags, args } = parseArguments(argv, { ...DIRECTORY_FLAG, ...declared, ...HELP_FLAG }, {
    stopAtArgument: true,
  });
  if (args.length === 0) return showHelp(familyHelp(words.join(" "), entry), Boolean(flags.help));
  const commands = new Map(Object.entries(entry.subcommands));
  const next = { words, commands, declared, flags: { ...place.flags, ...flags } };
  return await dispatch(next, args, globals);
}

/** Help that was not asked for is the answer to a mistake. */
function showHelp(text: string, wasAsked: boolean): number {
  console[wasAsked ? "log" : "error"](text);
  return wasAsked ? 0 : 1;
}

function unknownCommand({ words, commands }: Place, word: string): TahoeError {
  const guess = closestTo(word, [...commands.keys()]);
  const before = ["tahoe", ...words].join(" ");
  return new TahoeError("usage", `unknown command ${JSON.stringify([...words, word].join(" "))}`, {
    hint: guess
      ? `did you mean \`${before} ${guess}\`?`
      : `\`${before} --help\` lists the commands`,
  });
}

async function runCommand(
  name: string,
  command: Command,
  argv: string[],
  earlierFlags: Place["flags"],
  globals: Globals,
): Promise<number> {
  const declared = { ...DIRECTORY_FLAG, ...command.flags, ...HELP_FLAG };
  const { flags: ownFlags, args } = parseArguments(argv, declared);
  const flags = { ...earlierFlags, ...ownFlags };
  if (flags.help) return showHelp(commandHelp(name, command), true);
  const [fewest, most] = command.arity;
  if (args.length < fewest || args.length > most) {
    throw new TahoeError("usage", `too ${args.length < fewest ? "few" : "many"} arguments`, {
      hint: `usage: ${usageOf(name, command)}`,
    });
  }
  const directory = flags["node-directory"] ?? globals["node-directory"];
  requireText(command.takesAnyBytes ? [directory] : [directory, ...argv]);
  return await command.run({
    flags: flags as Record<string, never>,
    args,
    globals: { ...globals, "node-directory": directory },
  }) ?? 0;
}

Deno.exit(await main(exactArguments(Deno.args)).catch(report));
