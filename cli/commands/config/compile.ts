import { join } from "node:path";
import { Keyring } from "../../../config/grid/keyring.ts";
import { isLocked } from "../../../config/grid/lock.ts";
import { nodeNamed, type NodeOutput, outputsOf } from "../../../config/grid/output.ts";
import { checkOutputDirectory, makeOutputFolder } from "../../../config/grid/write_output.ts";
import { writeOutput } from "../../../config/grid/write_output.ts";
import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { checkedGrid, SECRET_FLAGS, secretsOptionsOf } from "./grid_file.ts";

export const command = defineCommand({
  usage: "GRIDFILE --out DIR",
  arity: [1, 1],
  description: "Writes each node's directory, ready to run, as DIR/NAME with its systemd unit.\n" +
    "A node that has never had an identity is given one first, and a directory its key.",
  flags: {
    out: { short: "o", value: "DIR", help: "where the directories go; they hold private keys" },
    node: { value: "NAME", repeatable: true, help: "write only this node" },
    ...SECRET_FLAGS,
  },
  examples: [
    "tahoe config compile grid.yaml --out build",
    "tahoe config compile grid.yaml --out /var/lib/tahoe --node s1 --age-identity key.txt",
  ],

  async run({ flags, args: [path], globals }) {
    if (!flags.out) throw new TahoeError("usage", "name a place for the output with --out DIR");
    const grid = await checkedGrid(path, globals.quiet);
    if (!grid) return 1;
    const names = flags.node?.map((name) => nodeNamed(grid, name).name) ?? [...grid.nodes.keys()];
    const keyring = new Keyring(grid, secretsOptionsOf(flags));
    // With the wrong --secrets, a new identity would be made in the wrong place.
    if (!flags.node || !isLocked(grid)) await keyring.checkPresent();
    // Said even with --quiet: a new identity has to be backed up.
    await keyring.makeMissing((line) => console.error(line));

    const outputOf = outputsOf(grid, keyring);
    const outputs = new Map<string, NodeOutput>();
    for (const name of names) {
      const [directory, output] = [join(flags.out, name), await outputOf(name)];
      await checkOutputDirectory(directory, output);
      outputs.set(directory, output);
    }
    await makeOutputFolder(flags.out);
    for (const [directory, output] of outputs) {
      await writeOutput(directory, output);
      if (!globals.quiet) console.error(`Wrote ${directory}`);
    }
  },
});
