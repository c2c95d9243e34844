import { dirname, join } from "node:path";
import { replaceFile } from "../../../base/system/durable.ts";
import {
  checkAbsent,
  SCHEMA_FILE,
  starterOf,
  writeNewFile,
} from "../../../config/grid/new_file.ts";
import { formatSchema } from "../../../config/grid/schema.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { DEFAULT_GRID_FILE, RECIPIENT_FLAGS, recipientsOf } from "./grid_file.ts";

export const command = defineCommand({
  usage: "[GRIDFILE]",
  arity: [0, 1],
  description: `Writes a commented grid file to start from (default: ${DEFAULT_GRID_FILE}),\n` +
    `and beside it ${SCHEMA_FILE}, with which editors complete and check its keys.`,
  flags: { ...RECIPIENT_FLAGS, schema: { help: "only print the JSON Schema" } },
  examples: ["tahoe config init", `tahoe config init --schema > ${SCHEMA_FILE}`],

  async run({ flags, args: [path = DEFAULT_GRID_FILE], globals }) {
    if (flags.schema) return await print(formatSchema().trimEnd());
    await checkAbsent(path);
    await writeNewFile(path, starterOf(recipientsOf(flags)));
    const schema = join(dirname(path), SCHEMA_FILE);
    await replaceFile(schema, formatSchema());
    if (globals.quiet) return;
    console.error(`Wrote ${path} and ${schema}`);
    console.error(`Put your own hosts in it, then run \`tahoe config check ${path}\`.`);
  },
});
