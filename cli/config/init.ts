import { dirname, join } from "node:path";
import { replaceFile } from "../../config/durable.ts";
import { isAgeRecipient } from "../../config/grid/compile.ts";
import { checkAbsent, SCHEMA_FILE, starterOf, writeNewFile } from "../../config/grid/new_file.ts";
import { formatSchema } from "../../config/grid/schema.ts";
import { TahoeError } from "../../core/errors.ts";
import { defineCommand, type Flags, type FlagValues } from "../command.ts";
import { print } from "../print.ts";

export const DEFAULT_GRID_FILE = "grid.yaml";

export const RECIPIENT_FLAGS = {
  "age-recipient": {
    value: "KEY",
    repeatable: true,
    help: "encrypt identities to this age public key, so that they can be committed",
  },
} as const satisfies Flags;

export function recipientsOf(flags: FlagValues<typeof RECIPIENT_FLAGS>): string[] {
  const recipients = flags["age-recipient"] ?? [];
  if (recipients.every(isAgeRecipient)) return recipients;
  throw new TahoeError("usage", "--age-recipient takes an age public key, age1...", {
    hint: "`age-keygen -y KEYFILE` prints it",
  });
}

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
