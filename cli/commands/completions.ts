import { TahoeError } from "../../base/errors.ts";
import { type Command, type CommandEntry, defineCommand } from "../syntax/command.ts";
import { allMenus } from "../syntax/menus.ts";
import { SCRIPTS } from "../syntax/scripts.ts";
import { print } from "../terminal/print.ts";

/** It is handed the table that it is in. */
export function completionsOf(commands: ReadonlyMap<string, CommandEntry>): { command: Command } {
  const command = defineCommand({
    usage: "SHELL",
    arity: [1, 1],
    description: "Print a script that completes commands, options and local files. " +
      "SHELL is bash, zsh or fish.",
    flags: {},
    examples: [
      `echo 'eval "$(tahoe completions bash)"' >> ~/.bashrc`,
      `echo 'eval "$(tahoe completions zsh)"' >> ~/.zshrc    # after compinit`,
      "tahoe completions fish > ~/.config/fish/completions/tahoe.fish",
    ],
    async run({ args: [shell] }) {
      const script = SCRIPTS.get(shell);
      if (!script) {
        throw new TahoeError("usage", `there are no completions for ${JSON.stringify(shell)}`, {
          hint: `SHELL is one of ${[...SCRIPTS.keys()].join(", ")}`,
        });
      }
      await print(script(await allMenus(commands)));
    },
  });
  return { command };
}
