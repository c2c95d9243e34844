// What `plan` and `apply` work on: one node of a grid file, and the directory that it runs from.

import type { WantedFiles } from "../../../config/apply/plan.ts";
import { compileGridNode, nodeNameOf } from "../../../config/grid/output.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Flags, Invocation } from "../../syntax/command.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { checkedGrid, SECRET_FLAGS, secretsOptionsOf } from "./grid_file.ts";

export const TARGET_FLAGS = {
  node: { value: "NAME", help: "the node in GRIDFILE (default: the one whose identity is there)" },
  ...SECRET_FLAGS,
} as const satisfies Flags;

export interface Target {
  readonly name: string;
  readonly directory: string;
  readonly files: WantedFiles;
}

/** Undefined, with the diagnostics printed, if the grid file has errors. */
export async function targetOf(
  { flags, args, globals }: Invocation<typeof TARGET_FLAGS>,
): Promise<Target | undefined> {
  const directory = nodeDirectoryOf(globals, { positional: args[1] });
  const grid = await checkedGrid(args[0], globals.quiet);
  if (!grid) return;
  const name = flags.node ?? await nodeNameOf(grid, directory);
  if (name === undefined) {
    throw new TahoeError("usage", `${directory} holds the identity of no node in ${args[0]}`, {
      hint: "say which node it is to be, with --node NAME",
    });
  }
  return { name, directory, files: await compileGridNode(grid, name, secretsOptionsOf(flags)) };
}
