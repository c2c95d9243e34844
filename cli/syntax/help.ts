import {
  type Command,
  type CommandFamily,
  type CommandTable,
  type Flags,
  GLOBAL_FLAGS,
} from "./command.ts";
import { COMMAND_GROUPS } from "../commands.ts";

export function generalHelp(): string {
  const groups = Object.entries(COMMAND_GROUPS).map(([title, commands]) =>
    section(title, commandRows(commands))
  );
  return [
    "Usage: tahoe [global options] COMMAND [options] [arguments]",
    "An encrypted, erasure-coded file store whose servers need not be trusted.",
    ...groups,
    section("Global options", flagRows(GLOBAL_FLAGS)),
    "`tahoe COMMAND --help` explains one command.",
  ].join("\n\n");
}

export function familyHelp(name: string, family: CommandFamily): string {
  const flags = flagRows(family.flags ?? {});
  return [
    `Usage: tahoe [global options] ${name} COMMAND [options] [arguments]`,
    `${family.summary}.`,
    section("Commands", commandRows(family.subcommands)),
    ...(flags.length > 0 ? [section("Options", flags)] : []),
    `\`tahoe ${name} COMMAND --help\` explains one command.`,
  ].join("\n\n");
}

export function commandHelp(name: string, command: Command): string {
  const flags = flagRows(command.flags);
  return [
    `Usage: ${usageOf(name, command)}`,
    command.description,
    ...(flags.length > 0 ? [section("Options", flags)] : []),
    ["Examples:", ...command.examples.map((example) => `  ${example}`)].join("\n"),
  ].join("\n\n");
}

export function usageOf(name: string, command: Command): string {
  return `tahoe [global options] ${name} [options] ${command.usage}`.trimEnd();
}

function commandRows(commands: CommandTable): string[][] {
  return Object.entries(commands).map(([name, { summary }]) => [name, summary]);
}

function flagRows(flags: Flags): string[][] {
  return Object.entries(flags).filter(([, flag]) => !flag.hidden).map(([name, flag]) => [
    `${flag.short ? `-${flag.short},` : "   "} --${name}${flag.value ? `=${flag.value}` : ""}`,
    flag.help,
  ]);
}

function section(title: string, rows: string[][]): string {
  const width = Math.max(...rows.map(([term]) => term.length));
  const lines = rows.map(([term, meaning]) => `  ${term.padEnd(width)}  ${meaning}`);
  return [`${title}:`, ...lines].join("\n");
}
