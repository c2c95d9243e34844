// The key or adopted cap of each declared directory, held against the lock file.

import { generateKeyPair } from "node:crypto";
import { promisify } from "node:util";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { toBase32 } from "../../core/base32.ts";
import { authorityOf, formatCap, readOnlyOf } from "../../core/caps.ts";
import { RSA_BITS } from "../../core/mutable/signing_key.ts";
import { capOfKey, keysIn } from "../files/directories_file.ts";
import type { DeclaredDirectory } from "../node_config.ts";
import { type Grid, memoized } from "./grid.ts";
import { lockPathOf, updateLock } from "./lock.ts";
import type { SecretStore } from "./secret_store.ts";

const KEY_FILE_VERSION = 1;

/** One that was adopted has no private key, and so can never be created. */
export type DirectoryKey = Pick<DeclaredDirectory, "cap" | "privateKey">;

export class DirectoryKeys {
  readonly #grid: Grid;
  readonly #store: SecretStore;
  /** Storage indexes by name. */
  #locked: ReadonlyMap<string, string>;

  constructor(grid: Grid, store: SecretStore) {
    this.#grid = grid;
    this.#store = store;
    this.#locked = grid.lockedDirectories;
  }

  readonly keyOf: (name: string) => Promise<DirectoryKey> = memoized((name) => this.#open(name));

  /** Adds to `locked`, the lock file's entries. As with identities, a key is on disk first. */
  async makeMissing(locked: Map<string, string>, say: (line: string) => void): Promise<void> {
    this.#locked = locked;
    for (const name of [...this.#grid.directories.keys()].filter((name) => !locked.has(name))) {
      if (await this.#store.has(entryOf(name))) say(`Found the key of the directory ${name}`);
      else say(await this.#make(name));
      lockIn(locked, name, await this.keyOf(name));
    }
  }

  /** Makes `name` stand for a directory that exists. Resolves to the file that holds its cap. */
  async adopt(name: string, capText: string): Promise<string> {
    const key = adopted(name, capText);
    await updateLock(this.#grid.path, async ({ directories: locked }) => {
      const isOther = (locked.get(name) ?? indexOf(key)) !== indexOf(key);
      const isStored = await this.#store.has(entryOf(name));
      if (isOther && !isStored) {
        const message = `this cap does not match the directory "${name}" in ${
          lockPathOf(this.#grid.path)
        }`;
        throw new TahoeError("conflict", message, {
          hint: "give the cap from a gateway's aliases, or adopt this one under another name",
        });
      }
      if (isStored && (isOther || !await this.#isStronger(name, key))) {
        const message = `the directory "${name}" has a key already, and a key is never replaced`;
        throw new TahoeError("conflict", message, {
          hint: "adopt the cap under another name; or, if nothing was ever stored in this one, " +
            `move ${this.#store.pathOf(entryOf(name))} away and delete its entry in the lock file`,
        });
      }
      lockIn(locked, name, key);
      await this.#store[isStored ? "replace" : "add"](entryOf(name), formatDirectoryKey(key));
    });
    return this.#store.pathOf(entryOf(name));
  }

  /** Fails unless every directory that the lock file names has its key. Decrypts nothing. */
  async checkPresent(): Promise<void> {
    for (const name of this.#grid.directories.keys()) {
      if (this.#locked.has(name) && !await this.#store.has(entryOf(name))) {
        throw this.#missing(name);
      }
    }
  }

  /** Whether it is the write cap of the read cap that is stored, so that replacing loses nothing. */
  async #isStronger(name: string, { cap }: DirectoryKey): Promise<boolean> {
    if (authorityOf(cap) !== "write") return false;
    return formatCap((await this.#open(name)).cap) === formatCap(readOnlyOf(cap));
  }

  /** Resolves to a line that says what was done. */
  async #make(name: string): Promise<string> {
    const [entry, path] = [entryOf(name), this.#store.pathOf(entryOf(name))];
    // It was a root until now, or was set before it was declared. A new key would hide its files.
    const secret = await this.#store.read(`${name}.secret`);
    if (secret !== undefined) {
      await this.#store.add(entry, formatDirectoryKey(adopted(name, secret)));
      return `Adopted the secret ${name} as the directory ${name}: ${path}`;
    }
    if (this.#grid.directories.get(name)!.exists) throw this.#missing(name);
    const pair = await promisify(generateKeyPair)("rsa", { modulusLength: RSA_BITS });
    const privateKey = new Uint8Array(pair.privateKey.export({ format: "der", type: "pkcs8" }));
    await this.#store.add(entry, formatDirectoryKey({ cap: capOfKey(privateKey), privateKey }));
    return `Made a key for the directory ${name}: ${path}`;
  }

  async #open(name: string): Promise<DirectoryKey> {
    const text = await this.#store.read(entryOf(name));
    if (text === undefined) throw this.#missing(name);
    const key = parseDirectoryKey(text);
    if (key && (this.#locked.get(name) ?? indexOf(key)) === indexOf(key)) return key;
    const why = key ? `it is not the one in ${lockPathOf(this.#grid.path)}` : "it is damaged";
    const message = `cannot use the key of the directory "${name}" in ${this.#store.directory}`;
    throw new TahoeError("config", `${message}: ${why}`, {
      hint: "restore it from a backup; a key is never replaced",
    });
  }

  #missing(name: string): TahoeError {
    const { path, directories } = this.#grid;
    const set = `\`tahoe config secrets ${path} --set ${name}\``;
    if (this.#locked.has(name)) {
      const message = `the key of the directory "${name}" is missing from ${this.#store.directory}`;
      return new TahoeError("config", `${message}, but ${lockPathOf(path)} names it`, {
        hint: `restore it, name its folder with --secrets, or give a gateway's cap of it to ${set}`,
      });
    }
    return new TahoeError("config", `the directory "${name}" has no key yet`, {
      hint: directories.get(name)!.exists
        ? `it is declared to exist, so give its cap to ${set}`
        : `make it with \`tahoe config secrets ${path}\``,
    });
  }
}

export function entryOf(name: string): string {
  return `${name}.directory`;
}

export function indexOf({ cap }: DirectoryKey): string {
  return toBase32(cap.storageIndex);
}

export function formatDirectoryKey({ cap, privateKey }: DirectoryKey): string {
  const key = privateKey && toBase32(privateKey);
  return JSON.stringify({ version: KEY_FILE_VERSION, cap: formatCap(cap), key }, null, 2);
}

function parseDirectoryKey(text: string): DirectoryKey | undefined {
  try {
    const { version, cap, key } = JSON.parse(text);
    return version === KEY_FILE_VERSION ? keysIn(cap, key) : undefined;
  } catch {
    // The parser's message may quote the key.
  }
}

function adopted(name: string, capText: string): DirectoryKey {
  try {
    return keysIn(capText);
  } catch (error) {
    if (!isKind(error, "malformed", "unsupported")) throw error;
    throw new TahoeError("config", `cannot adopt the secret as "${name}": ${messageOf(error)}`, {
      hint: "give a cap that `tahoe mkdir` or `tahoe list-aliases` printed, and nothing else",
    });
  }
}

function lockIn(locked: Map<string, string>, name: string, key: DirectoryKey): void {
  const [twin] = [...locked].find(([other, at]) => other !== name && at === indexOf(key)) ?? [];
  if (twin !== undefined) {
    throw new TahoeError("conflict", `"${twin}" and "${name}" are the same directory`, {
      hint: "declare it once; after a rename, rename the lock file's entry too",
    });
  }
  locked.set(name, indexOf(key));
}
