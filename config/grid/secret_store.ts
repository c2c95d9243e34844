// The folder of identities and other secrets: one file each, plain and git-ignored, or encrypted.

import { dirname, join } from "node:path";
import { armor, Decrypter, Encrypter } from "age-encryption";
import { fileFailure, isDiskFull, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { createFile, replaceFile, syncDirectory } from "../../base/system/durable.ts";
import { readIfPresent } from "../files/node_files.ts";
import { soleValueOf } from "../syntax/source.ts";
import type { Grid } from "./grid.ts";

export interface SecretsOptions {
  /** By default, `secrets` beside the grid file. */
  readonly directory?: string;
  /** A file of age private keys, as `age-keygen` writes it. */
  readonly ageIdentityFile?: string;
}

const GITIGNORE = "# Only what is encrypted may be committed.\n*\n!*.age\n!.gitignore\n";
const STORED = /^([\w-]+\.(?:identity|directory|secret))(?:\.age)?$/;

/** Entries are `NAME.identity`, `NAME.directory` or `NAME.secret`, with `.age` if encrypted. */
export class SecretStore {
  readonly directory: string;
  readonly #recipients: readonly string[];
  readonly #keyFile?: string;
  /** What was written here can be read back without a private key. */
  readonly #written = new Map<string, string>();
  #decrypter?: Promise<Decrypter>;
  #prepared?: Promise<void>;

  constructor(grid: Pick<Grid, "path" | "ageRecipients">, options: SecretsOptions = {}) {
    this.directory = options.directory ?? join(dirname(grid.path), "secrets");
    this.#recipients = grid.ageRecipients;
    this.#keyFile = options.ageIdentityFile;
  }

  /** Where the entry is written. */
  pathOf(entry: string): string {
    return join(this.directory, this.#recipients.length > 0 ? `${entry}.age` : entry);
  }

  async has(entry: string): Promise<boolean> {
    return (await this.#filesOf(entry)).length > 0;
  }

  async read(entry: string): Promise<string | undefined> {
    if (this.#written.has(entry)) return this.#written.get(entry);
    const texts = new Set<string>();
    for (const { path, bytes } of await this.#filesOf(entry)) {
      texts.add(soleValueOf(path.endsWith(".age") ? await this.#decrypt(path, bytes) : bytes));
    }
    if (texts.size <= 1) return [...texts][0];
    throw new TahoeError("conflict", `${join(this.directory, entry)} differs from its .age file`, {
      hint: "move the one that is wrong out of the folder",
    });
  }

  /** Whole or not at all, and never over an entry that exists. */
  async add(entry: string, text: string): Promise<void> {
    const path = this.pathOf(entry);
    await this.#writing(path, async () => {
      if (await this.has(entry)) throw new Error("it exists already");
      await createFile(path, await this.#encode(text), 0o600);
    });
    this.#written.set(entry, text.trim());
  }

  async replace(entry: string, text: string): Promise<void> {
    const path = this.pathOf(entry);
    await this.#writing(path, async () => {
      await replaceFile(path, await this.#encode(text), 0o600);
      for (const file of await this.#filesOf(entry)) {
        if (file.path !== path) await Deno.remove(file.path);
      }
    });
    this.#written.set(entry, text.trim());
  }

  /** Stores every entry again for today's recipients, once all of them have been read. */
  async reencrypt(): Promise<string[]> {
    const files = await Array.fromAsync(Deno.readDir(this.directory)).catch((cause) => {
      throw fileFailure(`read ${this.directory}`, cause);
    });
    const entries = [...new Set(files.flatMap(({ name }) => STORED.exec(name)?.[1] ?? []))].sort();
    const texts = [];
    for (const entry of entries) texts.push((await this.read(entry))!);
    for (const [i, entry] of entries.entries()) await this.replace(entry, texts[i]);
    return entries.map((entry) => this.pathOf(entry));
  }

  async #filesOf(entry: string): Promise<{ path: string; bytes: Uint8Array }[]> {
    const files = [];
    for (const path of [entry, `${entry}.age`].map((name) => join(this.directory, name))) {
      const bytes = await readIfPresent(path);
      if (bytes) files.push({ path, bytes });
    }
    return files;
  }

  async #writing(path: string, write: () => Promise<void>): Promise<void> {
    try {
      await (this.#prepared ??= this.#prepare());
      await write();
      await syncDirectory(this.directory);
    } catch (cause) {
      const kind = isDiskFull(cause) ? "no-space" : systemCodeOf(cause) ? "io" : "conflict";
      throw new TahoeError(kind, `cannot write ${path}: ${messageOf(cause)}`, { cause });
    }
  }

  async #prepare(): Promise<void> {
    await Deno.mkdir(this.directory, { recursive: true, mode: 0o700 });
    await syncDirectory(dirname(this.directory));
    const ignore = join(this.directory, ".gitignore");
    if (!await readIfPresent(ignore)) await replaceFile(ignore, GITIGNORE);
  }

  async #encode(text: string): Promise<string> {
    const plain = `${text.trim()}\n`;
    if (this.#recipients.length === 0) return plain;
    const encrypter = new Encrypter();
    for (const recipient of this.#recipients) encrypter.addRecipient(recipient);
    return armor.encode(await encrypter.encrypt(plain));
  }

  async #decrypt(path: string, bytes: Uint8Array): Promise<Uint8Array> {
    if (this.#keyFile === undefined) {
      throw new TahoeError("unauthorized", `cannot read ${path}: it is encrypted`, {
        hint: "name the file with your age private key: --age-identity FILE",
      });
    }
    const decrypter = await (this.#decrypter ??= decrypterOf(this.#keyFile));
    try {
      const text = soleValueOf(bytes);
      return await decrypter.decrypt(text.startsWith("-----") ? armor.decode(text) : bytes);
    } catch (cause) {
      throw new TahoeError("unauthorized", `cannot decrypt ${path}: ${messageOf(cause)}`, {
        hint: "if your key was added later, someone with an earlier one runs " +
          "`tahoe config secrets GRIDFILE --reencrypt`",
      });
    }
  }
}

async function decrypterOf(keyFile: string): Promise<Decrypter> {
  // It may be a pipe from a password manager.
  const bytes = await Deno.readFile(keyFile).catch((cause) => {
    throw fileFailure(`read ${keyFile}`, cause);
  });
  const keys = soleValueOf(bytes).split("\n").map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  const decrypter = new Decrypter();
  try {
    if (keys.length === 0) throw new RangeError();
    for (const key of keys) decrypter.addIdentity(key);
    return decrypter;
  } catch {
    // The library's message may quote the key.
    throw new TahoeError("malformed", `${keyFile} is not a file of age private keys`, {
      hint: "`age-keygen -o FILE` makes one; SSH keys, plugins and passphrases are not supported",
    });
  }
}
