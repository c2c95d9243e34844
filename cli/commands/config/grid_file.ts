// What the commands on a grid file share: their flags, and loading it.

import { formatDiagnostic } from "../../../config/diagnostic.ts";
import { isAgeRecipient } from "../../../config/grid/compile.ts";
import type { Grid } from "../../../config/grid/grid.ts";
import { loadGrid } from "../../../config/grid/load.ts";
import type { SecretsOptions } from "../../../config/grid/secret_store.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Flags, FlagValues } from "../../syntax/command.ts";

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

export const SECRET_FLAGS = {
  secrets: { value: "DIR", help: "where identities are kept (default: secrets, beside GRIDFILE)" },
  "age-identity": { value: "FILE", help: "the age private key that decrypts them" },
} as const satisfies Flags;

export function secretsOptionsOf(flags: FlagValues<typeof SECRET_FLAGS>): SecretsOptions {
  if (flags.secrets === "") throw new TahoeError("usage", "--secrets needs a directory");
  return { directory: flags.secrets, ageIdentityFile: flags["age-identity"] };
}

/** Prints the diagnostics. Undefined if any is an error. */
export async function checkedGrid(path: string, quiet = false): Promise<Grid | undefined> {
  const { grid, diagnostics } = await loadGrid(path);
  for (const found of diagnostics) {
    if (found.severity === "error" || !quiet) console.error(formatDiagnostic(found));
  }
  return grid;
}
