// What an unfinished re-encoding has stored and verified, so that the next run need not send it again.
//
// A line is a hash of what was stored, and the new cap, sealed under another hash of that. So only
// someone who could read the old file learns anything from it. Losing the file only costs time.

import { createCipheriv, createDecipheriv, createHash } from "node:crypto";
import { concat, textOf, utf8 } from "../../../base/bytes.ts";
import { messageOf, systemCodeOf } from "../../../base/errors.ts";
import type { GatewayFacts } from "../../tree/grid_tree.ts";

const CIPHER = "aes-256-gcm";
const NONCE_SIZE = 12;
const TAG_SIZE = 16;
const NAME_SIZE = 16;
/** A line has about 200. */
const MAX_LINE_LENGTH = 1024;

type Gateway = Pick<GatewayFacts, "client" | "log" | "randomBytes">;

export class ReencodeJournal {
  /** In base64, by name. Only those of earlier runs. */
  readonly #sealed = new Map<string, string>();
  readonly #path: string;
  readonly #gateway: Gateway;
  #hasComplained = false;

  constructor(path: string, gateway: Gateway) {
    this.#path = path;
    this.#gateway = gateway;
  }

  async load(): Promise<void> {
    try {
      const file = await Deno.open(this.#path);
      let unfinished = "";
      for await (const piece of file.readable) {
        const lines = (unfinished + textOf(piece)).split("\n");
        unfinished = lines.pop()!.slice(0, MAX_LINE_LENGTH);
        for (const line of lines) {
          const [name, sealed] = line.length < MAX_LINE_LENGTH ? line.split(" ") : [];
          if (sealed) this.#sealed.set(name, sealed);
        }
      }
    } catch (error) {
      this.#complain(error);
    }
  }

  /** `source` is a file's old cap, or a directory's new content. */
  get(source: string | Uint8Array): string | undefined {
    const { name, key } = this.#secretsOf(source);
    const text = this.#sealed.get(name);
    if (!text) return undefined;
    try {
      const sealed = Uint8Array.fromBase64(text);
      const nonce = sealed.subarray(0, NONCE_SIZE);
      const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_SIZE });
      decipher.setAuthTag(sealed.subarray(-TAG_SIZE));
      const plain = [decipher.update(sealed.subarray(NONCE_SIZE, -TAG_SIZE)), decipher.final()];
      return textOf(concat(plain));
    } catch {
      return undefined; // The line is torn or damaged.
    }
  }

  async add(source: string | Uint8Array, cap: string): Promise<void> {
    const { name, key } = this.#secretsOf(source);
    const nonce = this.#gateway.randomBytes(NONCE_SIZE);
    const cipher = createCipheriv(CIPHER, key, nonce);
    const body = [cipher.update(utf8(cap)), cipher.final()];
    // With a line break on each side, a line that a crash has torn spoils no other.
    const line = `\n${name} ${concat([nonce, ...body, cipher.getAuthTag()]).toBase64()}\n`;
    await Deno.writeTextFile(this.#path, line, { append: true, mode: 0o600 }).catch(this.#complain);
  }

  async forget(): Promise<void> {
    await Deno.remove(this.#path).catch(this.#complain);
  }

  #secretsOf(source: string | Uint8Array): { name: string; key: Uint8Array } {
    const { needed, total } = this.#gateway.client;
    const tag = `reencode journal 1, ${typeof source}, ${needed}-of-${total}:`;
    const hash = createHash("sha512").update(tag).update(source).digest();
    return { name: hash.subarray(-NAME_SIZE).toHex(), key: hash.subarray(0, 32) };
  }

  readonly #complain = (error: unknown): void => {
    if (systemCodeOf(error) === "ENOENT" || this.#hasComplained) return;
    this.#hasComplained = true;
    this.#gateway.log("warning", `reencode cannot use ${this.#path}: ${messageOf(error)}`);
  };
}
