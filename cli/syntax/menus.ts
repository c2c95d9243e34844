// What may be typed next, at each point of a command line.

import {
  type CommandEntry,
  type CommandTable,
  DIRECTORY_FLAG,
  type Flags,
  GLOBAL_FLAGS,
  HELP_FLAG,
} from "./command.ts";

export interface Menu {
  /** The words so far, such as `tahoe config`. */
  readonly path: string;
  /** Empty once the command is known: arguments follow. */
  readonly commands: CommandTable;
  readonly flags: Flags;
}

/** Loads every command. */
export function allMenus(commands: ReadonlyMap<string, CommandEntry>): Promise<Menu[]> {
  const flags = { ...GLOBAL_FLAGS, ...HELP_FLAG };
  return menusFrom({ path: "tahoe", commands: Object.fromEntries(commands), flags }, {});
}

async function menusFrom(menu: Menu, inherited: Flags): Promise<Menu[]> {
  const menus = [menu];
  for (const [word, entry] of Object.entries(menu.commands)) {
    const own = "load" in entry ? (await entry.load()).command.flags : entry.flags;
    const declared = { ...inherited, ...own };
    const visible = Object.entries({ ...DIRECTORY_FLAG, ...declared, ...HELP_FLAG } as Flags)
      .filter(([, flag]) => !flag.hidden);
    const commands = "load" in entry ? {} : entry.subcommands;
    const next = { path: `${menu.path} ${word}`, commands, flags: Object.fromEntries(visible) };
    menus.push(...await menusFrom(next, declared));
  }
  return menus;
}

/** Each spelling of the flags whose value may be the next word. */
export function flagsWithValues({ flags }: Menu): string[] {
  return Object.entries(flags).filter(([, flag]) => flag.value)
    .flatMap(([name, { short }]) => short ? [`--${name}`, `-${short}`] : [`--${name}`]);
}
