// The SFTP accounts file: on each line a user, an SSH public key and that user's root cap.

import { textOf, viewOf } from "../../base/bytes.ts";
import { authorityOf, type Cap, parseCap } from "../../core/caps.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Place, Report } from "../diagnostic.ts";
import { readIfPresent } from "./node_files.ts";
import { decodeSource, placeIn, type SourceFile } from "../syntax/source.ts";

export interface Account {
  readonly keyType: string;
  /** In SSH's wire format. */
  readonly key: Uint8Array;
  readonly root: Cap;
}

/** By user name. */
export type Accounts = ReadonlyMap<string, Account>;

/** Where the accounts that a grid file declares go. */
export const COMPILED_ACCOUNTS_FILE = "private/sftp_accounts";

/** Each with the number of fields in a key of that type. */
export const KEY_TYPES: ReadonlyMap<string, number> = new Map([
  ["ssh-ed25519", 2],
  ["ssh-rsa", 3],
  ["ecdsa-sha2-nistp256", 3],
  ["ecdsa-sha2-nistp384", 3],
  ["ecdsa-sha2-nistp521", 3],
]);
const LOOKS_LIKE_KEY_TYPE = /^(?:sk-)?(?:ssh|ecdsa)-/;
const FORM = "write USER, then the line in that user's .pub file, then a directory's cap";

export async function loadAccounts(path: string, report: Report): Promise<Accounts> {
  try {
    const bytes = await readIfPresent(path);
    if (bytes) return readAccounts({ path, bytes }, report);
    report.warning({ file: path }, "unreadable", "there is no such file, so nobody can log in", {
      help: `make it; for each user, ${FORM}`,
    });
  } catch (error) {
    report.error({ file: path }, "unreadable", messageOf((error as TahoeError).cause ?? error));
  }
  return new Map();
}

export function readAccounts(file: SourceFile, report: Report): Accounts {
  const accounts = new Map<string, Account>();
  const places = new Map<string, Place>();
  const lines = decodeSource(file, report)?.lines ?? [];
  const shown = { path: file.path, lines: lines.map(concealed) };
  for (const [index, line] of lines.entries()) {
    const words = [...line.matchAll(/\S+/g)];
    if (words.length === 0 || words[0][0].startsWith("#")) continue;
    const place = (word: number): Place =>
      placeIn(shown, index, words.at(word)!.index, words.at(word)![0].length);
    const user = words[0][0].normalize("NFC");
    const earlier = places.get(user);
    // As in Python. To honour both lines would bring back a key that was thought replaced.
    if (earlier) {
      report.warning(place(0), "repeated-key", "this line replaces an earlier one for that user", {
        related: [earlier],
        help: "a user has one key: remove a line, or give it another user name",
      });
    }
    places.set(user, place(0));
    accounts.delete(user);
    const account = accountIn(words.map(([word]) => word), place, report);
    if (account) accounts.set(user, account);
  }
  return accounts;
}

function accountIn(
  words: readonly string[],
  place: (word: number) => Place,
  report: Report,
): Account | undefined {
  const [, keyType, keyText] = words;
  const refuse = (word: number, message: string, help = FORM): undefined =>
    void report.error(place(word), "bad-value", message, { help });
  if (LOOKS_LIKE_KEY_TYPE.test(words[0]) && keyType?.startsWith("AAAA")) {
    return refuse(0, "the line does not start with a user name");
  }
  if (words.length >= 3 && !LOOKS_LIKE_KEY_TYPE.test(keyType)) {
    return refuse(1, "this is not a key type, and passwords are not supported");
  }
  if (words.length < 4) return refuse(-1, "the line needs a user, a key type, a key and a cap");
  if (!KEY_TYPES.has(keyType)) {
    const help = `use one of ${[...KEY_TYPES.keys()].join(", ")}`;
    if (keyType !== "ssh-dss") return refuse(1, "this type of key is not supported", help);
    report.warning(place(1), "retired", "DSA keys are too weak, so this user cannot log in", {
      help,
    });
    return;
  }
  const key = keyIn(keyText, keyType);
  if (!key) return refuse(2, `this is not a whole ${keyType} public key`);
  try {
    const root = parseCap(words.at(-1)!);
    if (canBeRoot(root)) return { keyType, key, root };
    return refuse(-1, "the root has to be the write cap or the read cap of a directory");
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    return refuse(-1, `the line does not end in a usable cap: ${error.message}`);
  }
}

export function canBeRoot(cap: Cap): boolean {
  return cap.isDirectory && authorityOf(cap) !== "verify";
}

/** `type` is one of `KEY_TYPES`. Undefined unless `text` is a whole key of that type. */
export function keyIn(text: string, type: string): Uint8Array | undefined {
  let key: Uint8Array;
  try {
    key = Uint8Array.fromBase64(text);
  } catch {
    return;
  }
  let end = 0;
  for (let field = 0; field < KEY_TYPES.get(type)!; field++) {
    if (end + 4 > key.length) return;
    const start = end + 4;
    end = start + viewOf(key).getUint32(end);
    if (field === 0 && textOf(key.subarray(start, end)) !== type) return;
  }
  return end === key.length ? key : undefined;
}

/** After the user's name, any word but a known key type may be a password or part of a cap. */
function concealed(line: string): string {
  let count = 0;
  return line.replace(
    /\S+/g,
    (word) => count++ === 0 || KEY_TYPES.has(word) ? word : "*".repeat(word.length),
  );
}
