import { formatDiagnostic } from "../../config/diagnostic.ts";
import { type Grid, NAME, NAME_RULE } from "../../config/grid/grid.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import type { SecretsOptions } from "../../config/grid/secret_store.ts";
import { soleValueOf } from "../../config/source.ts";
import { concat, totalLength } from "../../core/bytes.ts";
import { TahoeError } from "../../core/errors.ts";
import { defineCommand, type Flags, type FlagValues } from "../command.ts";
import { stdin } from "../stdio.ts";

/** Far above any FURL or server entry. */
const MAX_SECRET_SIZE = 1024 * 1024;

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

export const command = defineCommand({
  usage: "GRIDFILE",
  arity: [1, 1],
  description: "Makes an identity for each node that has none, and records it in the lock file.\n" +
    "An identity that exists is never replaced.",
  flags: {
    ...SECRET_FLAGS,
    set: { value: "NAME", help: "instead, store stdin as the secret NAME" },
    replace: { help: "let --set replace a secret" },
    reencrypt: { help: "instead, store everything again for today's age_recipients" },
  },
  examples: [
    "tahoe config secrets grid.yaml",
    "tahoe config secrets grid.yaml --set friends < introducer.furl",
    "tahoe config secrets grid.yaml --reencrypt --age-identity ~/.config/age/key.txt",
  ],

  async run({ flags, args: [path], globals }) {
    if (flags.set !== undefined && flags.reencrypt) {
      throw new TahoeError("usage", "--set cannot be used with --reencrypt");
    }
    if (flags.replace && flags.set === undefined) {
      throw new TahoeError("usage", "--replace goes with --set; an identity is never replaced");
    }
    const grid = await checkedGrid(path, globals.quiet);
    if (!grid) return 1;
    const keyring = new Keyring(grid, secretsOptionsOf(flags));
    const say = (line: string) => void (globals.quiet || console.error(line));
    if (flags.set !== undefined) {
      say(`Wrote ${await setSecret(keyring, flags.set, flags.replace)}`);
    } else if (flags.reencrypt) {
      if (grid.ageRecipients.length === 0) {
        throw new TahoeError("config", `${path} has no age_recipients to encrypt to`);
      }
      for (const file of await keyring.store.reencrypt()) say(`Wrote ${file}`);
    } else {
      await keyring.checkPresent();
      await keyring.makeMissing(say);
      say("Every node has its identity.");
    }
  },
});

async function setSecret({ store }: Keyring, name: string, replace = false): Promise<string> {
  if (!NAME.test(name)) {
    throw new TahoeError("usage", "--set takes a secret's name, and reads its value from stdin", {
      hint: NAME_RULE,
    });
  }
  const entry = `${name}.secret`;
  if (!replace && await store.has(entry)) {
    throw new TahoeError("conflict", `there is a secret "${name}" already`, {
      hint: "add --replace to replace it",
    });
  }
  const text = await readStdin();
  if (text === "") throw new TahoeError("usage", "the secret on stdin is empty");
  await (replace ? store.replace(entry, text) : store.add(entry, text));
  return store.pathOf(entry);
}

async function readStdin(): Promise<string> {
  const parts = [];
  const buffer = new Uint8Array(64 * 1024);
  for (let count; (count = await stdin.read(buffer)) !== null;) {
    parts.push(buffer.slice(0, count));
    if (totalLength(parts) > MAX_SECRET_SIZE) {
      throw new TahoeError("too-large", `a secret cannot be over ${MAX_SECRET_SIZE >> 20} MiB`);
    }
  }
  return soleValueOf(concat(parts));
}
