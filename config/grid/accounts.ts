// The SFTP accounts that a grid file declares. A root cap is a secret, so it is only named there.

import { formatCap, parseCap } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import { canBeRoot, COMPILED_ACCOUNTS_FILE, KEY_TYPES, keyIn } from "../files/accounts_file.ts";
import { Report } from "../diagnostic.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import { Settings } from "../keys/settings.ts";
import { HOST_KEY_FILE, HOST_PUBLIC_KEY_FILE } from "../identity/ssh_host_key.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import { type DeclaredAccount, type GridValue, NAME, NAME_RULE } from "./grid.ts";
import type { AccountsLayer, Layer, Reader } from "./block.ts";
import { strictMapping } from "./mapping.ts";
import { idOf, looksSecret } from "./table.ts";

/** One word of the accounts file, which does not make its line a comment. */
const USER = /^(?!#)[^\s\p{C}]+$/u;
const KEY_HELP = "give the line in that user's .pub file";
const ROOT_HELP = "write root: { secret: NAME }, " +
  "and store a directory's cap with `tahoe config secrets GRIDFILE --set NAME`";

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
    const given = fields[field];
    const place = yaml.placeOf([...path, field]);
    if (!given) {
      report.error(place, "missing-key", `"${path.at(-1)}" has no ${field}`, { help });
    } else if (looksSecret(JSON.stringify(given))) {
      const { file, span } = place;
      const hidden = { file, span: span && { ...span, source: span.source.replace(/\S/g, "*") } };
      report.error(hidden, "exposed", `"${field}" is a secret, and a grid file holds none`, {
        help,
      });
    } else report.error(place, "bad-value", `"${field}" ${problem}`, { help });
  };

  const [type, text = "", ...comment] = typeof fields.key === "string"
    ? fields.key.trim().split(/\s+/)
    : [""];
  const key = Array.isArray(fields.key) || comment.some((word) => KEY_TYPES.has(word))
    ? refuse("key", "has to be one key", "give each further key an account, with the same root")
    : !KEY_TYPES.has(type)
    ? refuse("key", `has to start with one of ${[...KEY_TYPES.keys()].join(", ")}`, KEY_HELP)
    : keyIn(text, type) ?? refuse("key", `is not a whole ${type} public key`, KEY_HELP);

  const [[kind, name] = [], ...more] = Object.entries(fields.root ?? {});
  const rootSecret = kind !== "secret" || more.length > 0 || typeof name !== "string"
    ? refuse("root", "has to name a secret", ROOT_HELP)
    : NAME.test(name)
    ? name
    : refuse("root", "needs the name of a secret", NAME_RULE);
  return key && rootSecret ? { publicKey: `${type} ${key.toBase64()}`, rootSecret } : undefined;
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

export async function formatAccounts(
  accounts: ReadonlyMap<string, DeclaredAccount>,
  secret: (name: string) => Promise<string>,
): Promise<string> {
  let text = "";
  for (const [user, { publicKey, rootSecret }] of accounts) {
    text += `${user} ${publicKey} ${rootIn(await secret(rootSecret), rootSecret)}\n`;
  }
  return text;
}

function rootIn(text: string, secret: string): string {
  try {
    const root = parseCap(text);
    if (canBeRoot(root)) return formatCap(root);
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
  }
  const message = `the secret "${secret}" is not the write cap or the read cap of a directory`;
  throw new TahoeError("config", message, { hint: "store a cap that `tahoe mkdir` printed" });
}
