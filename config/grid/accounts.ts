// The SFTP accounts that a grid file declares. A root cap is a secret, so it is only named there.

import { COMPILED_ACCOUNTS_FILE, KEY_TYPES, keyIn } from "../files/accounts_file.ts";
import { Report } from "../diagnostic.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import { Settings } from "../keys/settings.ts";
import { HOST_KEY_FILE, HOST_PUBLIC_KEY_FILE } from "../identity/ssh_host_key.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import type { DeclaredAccount, GridValue } from "./grid.ts";
import type { AccountsLayer, Layer, Reader } from "./block.ts";
import { strictMapping } from "./mapping.ts";
import { readRoot, refuseValue, ROOT_HELP } from "./roots.ts";
import { idOf } from "./table.ts";

/** One word of the accounts file, which does not make its line a comment. */
const USER = /^(?!#)[^\s\p{C}]+$/u;
const KEY_HELP = "give the line in that user's .pub file";

export function readAccountsLayer(reader: Reader, given: unknown, path: YamlPath): AccountsLayer {
  const { yaml, report } = reader;
  const byUser = new Map<string, DeclaredAccount | null>();
  for (const [user, value] of Object.entries(yaml.mapping(given, path) ?? {})) {
    const at = [...path, user];
    if (!USER.test(user)) {
      report.error(yaml.placeOf(at, "key"), "bad-value", "this cannot be a user's name", {
        help: "use one word that does not start with #",
      });
    }
    const account = value === null ? null : readAccount(reader, value, at);
    if (account !== undefined) byUser.set(user.normalize("NFC"), account);
  }
  return { place: yaml.placeOf(path, "key"), byUser };
}

function readAccount(reader: Reader, value: unknown, path: YamlPath): DeclaredAccount | undefined {
  const { yaml, report } = reader;
  const known = ["key", "root"];
  if (!yaml.mapping(value, path)) return;
  const fields = strictMapping(reader, value, path, known);
  // What is missing may be under the key that was misspelt.
  if (Object.keys(fields).some((name) => !known.includes(name))) return;
  const refuse = (field: string, problem: string, help: string): undefined => {
    if (fields[field]) return refuseValue(reader, fields[field], [...path, field], problem, help);
    const message = `"${path.at(-1)}" has no ${field}`;
    report.error(yaml.placeOf([...path, field]), "missing-key", message, { help });
  };

  const [type, text = "", ...comment] = typeof fields.key === "string"
    ? fields.key.trim().split(/\s+/)
    : [""];
  const key = Array.isArray(fields.key) || comment.some((word) => KEY_TYPES.has(word))
    ? refuse("key", "has to be one key", "give each further key an account, with the same root")
    : !KEY_TYPES.has(type)
    ? refuse("key", `has to start with one of ${[...KEY_TYPES.keys()].join(", ")}`, KEY_HELP)
    : keyIn(text, type) ?? refuse("key", `is not a whole ${type} public key`, KEY_HELP);

  const root = fields.root
    ? readRoot(reader, fields.root, [...path, "root"])
    : refuse("root", "is empty", ROOT_HELP);
  return key && root ? { publicKey: `${type} ${key.toBase64()}`, root } : undefined;
}

/**
 * A node's accounts, if it serves SFTP and any layer declares some. It names their file in `merged`,
 * and the host key's too, without which Python does not start.
 */
export function mergeAccounts(
  merged: Map<string, GridValue>,
  layers: readonly Layer[],
  report: Report,
): Map<string, DeclaredAccount> | undefined {
  const declared = layers.flatMap(({ accounts }) => accounts ?? []);
  if (declared.length === 0) return;
  const { place } = declared.at(-1)!;
  const { enabled, "accounts.file": file, host_privkey_file, host_pubkey_file } = KEYS.sftpd;
  const settings = new Settings([...merged.values()], new Report());
  if (!settings.get(enabled)) {
    // Those in defaults are for whichever nodes serve SFTP.
    if (!layers.at(-1)!.accounts || merged.has(idOf(enabled))) return;
    report.warning(place, "suspicious", "these accounts have no effect, because SFTP is off", {
      help: 'give the node "sftpd: { enabled: true }"',
    });
    return;
  }
  const rival = merged.get(idOf(file));
  if (rival) {
    report.error(
      rival.keyPlace,
      "conflict",
      "a node has sftp_accounts or accounts.file, not both",
      {
        related: [place],
        help: "remove accounts.file, or set it to null if it is inherited",
      },
    );
  }
  const set = ({ section, name }: Key, text: string) =>
    merged.set(idOf({ section, name }), {
      section,
      name,
      text,
      keyPlace: place,
      valuePlace: place,
    });
  set(file, COMPILED_ACCOUNTS_FILE);
  if (!settings.get(host_privkey_file) && !settings.get(host_pubkey_file)) {
    set(host_privkey_file, HOST_KEY_FILE);
    set(host_pubkey_file, HOST_PUBLIC_KEY_FILE);
  }
  const accounts = new Map<string, DeclaredAccount>();
  for (const [user, account] of declared.flatMap(({ byUser }) => [...byUser])) {
    account ? accounts.set(user, account) : accounts.delete(user);
  }
  return accounts;
}
