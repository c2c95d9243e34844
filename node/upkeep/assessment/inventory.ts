// Where each file's shares were last seen, by whatever saw them: a round, a refresh, a check or a write.

import type { Log } from "../../../base/log.ts";
import { fromBase32, toBase32 } from "../../../core/base32.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import type { Verdict } from "../health.ts";
import { FileTable } from "./file_table.ts";
import { type CheckSummary, InventoryFile, type Line } from "./inventory_file.ts";
import { formatSpread, hasHolder, parseSpread, type Spread, withoutShares } from "./spread.ts";

/** The middle of a longer path is left out. */
export const MAX_PATH_LENGTH = 1024;

export interface KnownServer {
  /** Its key, which stays the same under another name or address. */
  readonly unit: string;
  readonly name: string;
}

/** What is left out stays as it was. */
export interface Sighting {
  readonly spread: Spread;
  readonly path?: string;
  /** When its lease was renewed on every server that holds it, by the clock's `now`. */
  readonly leasedAt?: number;
  /** The names in the ledger of the damaged shares that `spread` leaves out already. */
  readonly damaged?: readonly string[];
}

export type CheckProblems = Pick<CheckSummary, "unread" | "unleased">;

export interface OpenCheck extends Disposable {
  /** `closed` has the starts of the paths in directories that it could not read. Their files stay. */
  end(summary: CheckSummary, closed: readonly string[]): Promise<void>;
}

export class Inventory {
  /** By number. One that has left the grid keeps its own. */
  readonly servers: KnownServer[] = [];
  /** These two are replaced when a check ends. A file's `spread` is a place in the list. */
  files: FileTable = new FileTable();
  spreads: string[] = [];
  /** Without it, there may be any number of other files. */
  lastCheck?: CheckSummary;
  readonly openChecks: Set<CheckProblems> = new Set();
  readonly #serverNumbers = new Map<string, number>();
  #spreadNumbers = new Map<string, number>();
  /** By storage index in base32, for the few files that have any. */
  readonly #damaged = new Map<string, readonly string[]>();
  #file?: InventoryFile;
  /** The serial numbers of the last check that began, and of the newest that ended. */
  #pass = 0;
  #endedPass = 0;

  /** One that is made with `new` is kept in memory only. */
  static async open(path: string, log: Log): Promise<Inventory> {
    const [inventory, file] = [new Inventory(), new InventoryFile(path, log)];
    if (!await file.read((line) => inventory.#load(line))) {
      // A line that is missing may have told of a loss.
      inventory.lastCheck = undefined;
      await file.replace(() => inventory.#lines());
    }
    inventory.#file = file;
    return inventory;
  }

  /** Gives it one if it has none. */
  numberOf({ unit, name }: KnownServer): number {
    const known = this.#serverNumbers.get(unit);
    if (known !== undefined) return known;
    const number = this.servers.push({ unit, name }) - 1;
    this.#serverNumbers.set(unit, number);
    this.#file?.append(["server", number, unit, name]);
    return number;
  }

  spreadOf(storageIndex: StorageIndex): Spread | undefined {
    const row = this.files.find(storageIndex);
    return row === undefined ? undefined : parseSpread(this.#spreadAt(row));
  }

  /** Whether it has a path, and has been noted since the last check began. */
  isNamedAnew(storageIndex: StorageIndex): boolean {
    const { files } = this;
    const row = files.find(storageIndex);
    return row !== undefined && files.hasPathAt(row) && files.get(row, "pass") === this.#pass;
  }

  damagedOf(index: string): readonly string[] {
    return this.#damaged.get(index) ?? [];
  }

  /** The file stays at least until a check that begins after this has ended without meeting it. */
  note(storageIndex: StorageIndex, sighting: Sighting): void {
    const { files } = this;
    const row = files.find(storageIndex) ?? files.add(storageIndex);
    files.set(row, "pass", this.#pass);
    this.#change(row, sighting);
  }

  /** For a file that is known, and that nothing has shown to be still linked. */
  correct(storageIndex: StorageIndex, sighting: Sighting): void {
    const row = this.files.find(storageIndex);
    if (row !== undefined) this.#change(row, sighting);
  }

  /** None of the shares that were seen on this server count any more. */
  noteEmptied(server: number): void {
    const without = this.spreads.slice().map((text, number) =>
      hasHolder(text, server)
        ? this.#intern(formatSpread(withoutShares(parseSpread(text), server, Infinity)))
        : number
    );
    const { files } = this;
    for (let row = 0; row < files.size; row++) {
      files.set(row, "spread", without[files.get(row, "spread")]);
    }
    this.#file?.append(["emptied", server]);
  }

  /** Whether the file is known with this verdict. If so, that is as good as noting it again. */
  keep(storageIndex: StorageIndex, verdict: Verdict): boolean {
    const row = this.files.find(storageIndex);
    if (row === undefined || parseSpread(this.#spreadAt(row)).verdict !== verdict) return false;
    this.files.set(row, "pass", this.#pass);
    return true;
  }

  /** Its `problems` count while it is open. Its end forgets the files not noted since it began. */
  beginCheck(problems: CheckProblems): OpenCheck {
    const pass = ++this.#pass;
    this.openChecks.add(problems);
    return {
      end: (summary, closed) => this.#endCheck(pass, summary, closed),
      [Symbol.dispose]: () => void this.openChecks.delete(problems),
    };
  }

  /** Resolves once every change so far would survive the process. */
  async saved(): Promise<void> {
    await this.#file?.saved();
  }

  async #endCheck(pass: number, summary: CheckSummary, closed: readonly string[]): Promise<void> {
    if (pass < this.#endedPass) return;
    this.#endedPass = pass;
    this.lastCheck = summary;
    const [old, oldSpreads] = [this.files, this.spreads];
    const files = this.files = old.filter((row) => {
      if (old.get(row, "pass") >= pass) return true;
      const path = old.pathAt(row);
      return closed.some((start) => path.startsWith(start));
    });
    [this.spreads, this.#spreadNumbers] = [[], new Map()];
    for (let row = 0; row < files.size; row++) {
      files.set(row, "spread", this.#intern(oldSpreads[files.get(row, "spread")]));
    }
    for (const index of this.#damaged.keys()) {
      if (files.find(fromBase32(index) as StorageIndex) === undefined) this.#damaged.delete(index);
    }
    await this.#file?.replace(() => this.#lines());
  }

  #change(row: number, { spread, path, leasedAt, damaged }: Sighting): void {
    const [{ files }, number] = [this, this.#intern(formatSpread(spread))];
    const isAsBefore = number === files.get(row, "spread") && !path && !leasedAt &&
      this.#damaged.size + (damaged?.length ?? 0) === 0;
    if (isAsBefore) return;
    files.set(row, "spread", number);
    if (leasedAt) files.set(row, "leasedAt", Math.floor(leasedAt / 1000));
    if (path) files.setPath(row, shortened(path));
    if (damaged) this.#setDamaged(toBase32(files.storageIndexAt(row)), damaged);
    this.#file?.append(this.#lineAt(row));
  }

  #setDamaged(index: string, names: readonly string[]): void {
    if (names.length > 0) this.#damaged.set(index, names);
    else this.#damaged.delete(index);
  }

  #spreadAt(row: number): string {
    return this.spreads[this.files.get(row, "spread")];
  }

  #intern(spread: string): number {
    if (!this.#spreadNumbers.has(spread)) {
      this.#spreadNumbers.set(spread, this.spreads.push(spread) - 1);
    }
    return this.#spreadNumbers.get(spread)!;
  }

  #lineAt(row: number, { files, spreads }: Pick<Inventory, "files" | "spreads"> = this): Line {
    const index = toBase32(files.storageIndexAt(row));
    const [spread, leasedAt] = [spreads[files.get(row, "spread")], files.get(row, "leasedAt")];
    return ["file", index, spread, leasedAt, files.pathAt(row), [...this.damagedOf(index)]];
  }

  /** The summary is last, so that a file which was cut short has none. */
  *#lines(): Generator<Line> {
    const { servers, files, spreads, lastCheck } = this;
    for (const [number, { unit, name }] of servers.entries()) yield ["server", number, unit, name];
    for (let row = 0; row < files.size; row++) yield this.#lineAt(row, { files, spreads });
    if (lastCheck) yield ["check", lastCheck];
  }

  #load(line: Line): boolean {
    if (line[0] === "server") return this.numberOf({ unit: line[2], name: line[3] }) === line[1];
    if (line[0] === "check") this.lastCheck = line[1];
    if (line[0] === "emptied") this.noteEmptied(line[1]);
    if (line[0] !== "file") return true;
    const [, index, spread, leasedAt, path, damaged] = line;
    const storageIndex = fromBase32(index, KEY_SIZE) as StorageIndex | undefined;
    if (!storageIndex) return false;
    const { files } = this;
    const row = files.find(storageIndex) ?? files.add(storageIndex);
    files.set(row, "spread", this.#intern(spread));
    files.set(row, "leasedAt", leasedAt);
    files.setPath(row, shortened(path));
    this.#setDamaged(index, damaged);
    return true;
  }
}

function shortened(path: string): string {
  const half = MAX_PATH_LENGTH / 2;
  return path.length <= MAX_PATH_LENGTH ? path : `${path.slice(0, half)}…${path.slice(1 - half)}`;
}
