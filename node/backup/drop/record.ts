// What drop-upload has stored, and under which names. It holds no cap. Like the links on the grid, its
// rows outlast the local files, so a disk that is away for a while is not sent again.

import { DatabaseSync, type StatementSync } from "node:sqlite";
import { percentEncoded } from "../../../base/byte_names.ts";
import { fileFailure } from "../../../base/errors.ts";
import { linkNamesOf } from "../format.ts";

const VERSION = 1;
const TABLES = `
  CREATE TABLE destination (storage_index TEXT NOT NULL);
  CREATE TABLE entries (folder TEXT, name TEXT, link TEXT NOT NULL, stamp TEXT,
    PRIMARY KEY (folder, name), UNIQUE (folder, link)) WITHOUT ROWID;
  PRAGMA user_version = ${VERSION};`;
const HINT = "if it is damaged, remove it: every file is then uploaded again";

/** A `folder` is the local names from the top. */
export class DropRecord implements Disposable {
  readonly #path: string;
  readonly #database: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();

  /** What was stored in another directory than `destination` is forgotten. */
  constructor(path: string, destination: string) {
    this.#path = path;
    this.#database = this.#trying(() => {
      // It names files, and SQLite would make it readable by all.
      Deno.openSync(path, { create: true, write: true, mode: 0o600 }).close();
      return new DatabaseSync(path);
    });
    try {
      // Power loss can undo the last few commits, and those files are sent again.
      this.#trying(() =>
        this.#database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
      );
      this.#atOnce(() => this.#prepare(destination));
    } catch (error) {
      this.#database.close();
      throw error;
    }
  }

  stampOf(folder: readonly string[], name: string): string | undefined {
    return this.#trying(() => this.#row(folder, name)?.stamp as string | null) ?? undefined;
  }

  /**
   * A name on the grid belongs for good to the first local name that needs it, so that of two which are
   * equal under NFC, neither ever replaces the other.
   */
  linkNamesFor(folder: readonly string[], names: readonly string[]): string[] {
    const claim = (name: string): string => {
      const [wish] = linkNamesOf([name]);
      const insert = this.#statement("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, NULL)");
      for (let number = 1;; number++) {
        const link = number === 1 ? wish : `${wish} (${number})`;
        if (insert.run(keyOf(folder), percentEncoded(name), link).changes > 0) return link;
      }
    };
    return this.#atOnce(() =>
      names.map((name) => this.#row(folder, name)?.link as string ?? claim(name))
    );
  }

  /** Each has been given its link name, and is linked on the grid. */
  noteStored(folder: readonly string[], stored: readonly { name: string; stamp: string }[]): void {
    this.#atOnce(() => {
      const update = this.#statement("UPDATE entries SET stamp = ? WHERE folder = ? AND name = ?");
      for (const { name, stamp } of stored) update.run(stamp, keyOf(folder), percentEncoded(name));
    });
  }

  [Symbol.dispose](): void {
    if (this.#database.isOpen) this.#database.close();
  }

  #prepare(destination: string): void {
    const version = this.#statement("PRAGMA user_version").get()?.user_version;
    if (version === 0) this.#database.exec(TABLES);
    else if (version !== VERSION) throw new Error("it is from a later release");
    if (this.#statement("SELECT * FROM destination").get()?.storage_index === destination) return;
    this.#database.exec("DELETE FROM destination; DELETE FROM entries");
    this.#statement("INSERT INTO destination VALUES (?)").run(destination);
  }

  #row(folder: readonly string[], name: string): Record<string, unknown> | undefined {
    return this.#statement("SELECT link, stamp FROM entries WHERE folder = ? AND name = ?")
      .get(keyOf(folder), percentEncoded(name));
  }

  #statement(text: string): StatementSync {
    if (!this.#statements.has(text)) this.#statements.set(text, this.#database.prepare(text));
    return this.#statements.get(text)!;
  }

  #atOnce<Result>(change: () => Result): Result {
    return this.#trying(() => {
      this.#database.exec("BEGIN");
      try {
        const result = change();
        this.#database.exec("COMMIT");
        return result;
      } finally {
        if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      }
    });
  }

  #trying<Result>(action: () => Result): Result {
    try {
      return action();
    } catch (cause) {
      throw fileFailure(`use ${this.#path}`, cause, HINT);
    }
  }
}

function keyOf(folder: readonly string[]): string {
  return percentEncoded(folder.join("/"));
}
