// The executable's entry point: finds the command, runs it, and turns a failure into words.

import { TahoeError } from "../core/errors.ts";
import { closestTo } from "../core/spelling.ts";
import { APPLICATION_VERSION, COMPATIBLE_WITH } from "../core/version.ts";
import { parseArguments } from "./arguments.ts";
import { type Flags, GLOBAL_FLAGS, type Globals } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { commandHelp, generalHelp, usageOf } from "./help.ts";
import { report } from "./report.ts";

const HELP_FLAG = { help: { help: "show this help" } } as const satisfies Flags;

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
  if (args[0] === "help" && args.length > 1) return await runCommand(args[1], ["--help"], globals);
  if (globals.help || args.length === 0 || args[0] === "help") {
    console.log(generalHelp());
    return argv.length === 0 ? 1 : 0;
  }
  return await runCommand(args[0], args.slice(1), globals);
}

async function runCommand(name: string, argv: string[], globals: Globals): Promise<number> {
  const entry = COMMANDS.get(name);
  if (!entry) {
    const guess = closestTo(name, [...COMMANDS.keys()]);
    throw new TahoeError("usage", `unknown command ${JSON.stringify(name)}`, {
      hint: guess ? `did you mean \`tahoe ${guess}\`?` : "`tahoe --help` lists the commands",
    });
  }
  const { command } = await entry.load();
  // `-d` belongs before the command, but people put it after as often.
  const declared = { "node-directory": GLOBAL_FLAGS["node-directory"], ...command.flags };
  const { flags, args } = parseArguments(argv, { ...declared, ...HELP_FLAG });
  if (flags.help) {
    console.log(commandHelp(name, command));
    return 0;
  }
  const [fewest, most] = command.arity;
  if (args.length < fewest || args.length > most) {
    throw new TahoeError("usage", `too ${args.length < fewest ? "few" : "many"} arguments`, {
      hint: `usage: ${usageOf(name, command)}`,
    });
  }
  const directory = flags["node-directory"] ?? globals["node-directory"];
  return await command.run({
    flags: flags as Record<string, never>,
    args,
    globals: { ...globals, "node-directory": directory },
  }) ?? 0;
}

Deno.exit(await main(Deno.args).catch(report));
