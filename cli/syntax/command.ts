// What a command declares about itself. Parsing and help both come from this.

interface Flag {
  /** The placeholder for the flag's value in help. A flag without one is a switch. */
  readonly value?: string;
  readonly short?: string;
  readonly repeatable?: boolean;
  /** Accepted for old scripts, and left out of help. */
  readonly hidden?: boolean;
  readonly help: string;
}

export type Flags = Readonly<Record<string, Flag>>;

export type FlagValues<F extends Flags> = {
  readonly [Name in keyof F]?: F[Name] extends { repeatable: true } ? string[]
    : F[Name] extends { value: string } ? string
    : boolean;
};

export const GLOBAL_FLAGS = {
  "node-directory": {
    short: "d",
    value: "DIR",
    help: "the node to use or create (default: ~/.tahoe)",
  },
  quiet: { short: "q", help: "print only results and errors" },
  "wormhole-server": {
    value: "URL",
    help: "the relay for invite and --join (default: Tahoe-LAFS's public one)",
  },
  "wormhole-invite-appid": { value: "ID", help: "the application ID used on that relay" },
  "eliot-destination": {
    value: "file:PATH",
    repeatable: true,
    help: "make a node log JSON lines too; may end in ,rotate_length=N,max_rotated_files=N",
  },
  version: { short: "V", help: "print the version" },
  "version-and-path": { help: "print the version and where the runtime is" },
} as const satisfies Flags;

export const HELP_FLAG = { help: { help: "show this help" } } as const satisfies Flags;
/** `-d` belongs before the command, but people put it after as often. */
export const DIRECTORY_FLAG = { "node-directory": GLOBAL_FLAGS["node-directory"] } as const;

export type Globals = FlagValues<typeof GLOBAL_FLAGS>;

export interface Invocation<F extends Flags> {
  readonly flags: FlagValues<F>;
  readonly args: readonly string[];
  readonly globals: Globals;
}

export interface Command<F extends Flags = Flags> {
  /** The arguments, as help shows them. */
  readonly usage: string;
  /** The fewest and the most arguments. */
  readonly arity: readonly [number, number];
  /** Its arguments need not be UTF-8, and come as in base/byte_names.ts. Others refuse such. */
  readonly takesAnyBytes?: boolean;
  readonly description: string;
  readonly flags: F;
  readonly examples: readonly string[];
  /** Resolves to the exit code, or to nothing for 0. A user's mistake is a thrown `TahoeError`. */
  run(invocation: Invocation<F>): Promise<number | void>;
}

export type CommandEntry = SingleCommand | CommandFamily;
export type CommandTable = Readonly<Record<string, CommandEntry>>;

interface SingleCommand {
  readonly summary: string;
  load(): Promise<{ command: Command }>;
}

/** A word such as `config`, whose next word chooses the command. */
export interface CommandFamily {
  readonly summary: string;
  /** Accepted before or after that next word, and passed to the command among its own flags. */
  readonly flags?: Flags;
  readonly subcommands: CommandTable;
}

export function defineCommand<const F extends Flags>(command: Command<F>): Command {
  return command as unknown as Command;
}
