// What a gateway has to remember of files across a restart, by storage index. It holds no read or
// write cap.
//
// The file is JSON lines: a heading, then `[TABLE, INDEX, ROW]` for each change, where a later line
// replaces an earlier and a missing row removes it. It is rewritten once most lines are dead.

import { toBase32 } from "../../../core/base32.ts";
import { fileFailure, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { type Log, NO_LOG } from "../../../base/log.ts";
import { Turns } from "../../../base/turns.ts";
import {
  type DamageRow,
  type DebtRow,
  ROW_CHECKS,
  type SurplusRow,
  type VersionRow,
} from "./rows.ts";

const HEADING = JSON.stringify({ version: 1 });
/** Of each table. */
export const MAX_ROWS = 100_000;
const MIN_DEAD_LINES = 1000;

export interface LedgerFile {
  readonly name: string;
  /** Empty if there is no such file. */
  read(): Promise<string>;
  /** With `isDurable`, all that was ever appended survives a power cut once this resolves. */
  append(text: string, isDurable: boolean): Promise<void>;
  /** Durable, and all or nothing. */
  replace(text: string): Promise<void>;
}

export class Table<Row> {
  /** By storage index in base32, the longest unchanged first. */
  readonly rows: Map<string, Row> = new Map();
  readonly #onChange: (index: string, row?: Row) => void;

  constructor(onChange: (index: string, row?: Row) => void) {
    this.#onChange = onChange;
  }

  get(storageIndex: StorageIndex): Row | undefined {
    return this.rows.size > 0 ? this.rows.get(toBase32(storageIndex)) : undefined;
  }

  /** `undefined` removes the row. A full table forgets its oldest row that `isKept` lets go. */
  set(
    storageIndex: StorageIndex | string,
    row: Row | undefined,
    isKept: (index: string) => boolean = () => false,
  ): void {
    const index = typeof storageIndex === "string" ? storageIndex : toBase32(storageIndex);
    if (!this.rows.delete(index) && row === undefined) return;
    if (row !== undefined) this.rows.set(index, row);
    this.#onChange(index, row);
    if (this.rows.size <= MAX_ROWS) return;
    for (const [oldest, kept] of this.rows) {
      if (oldest === index || !isKept(oldest)) return this.set(oldest, undefined);
      this.rows.delete(oldest);
      this.rows.set(oldest, kept);
    }
  }
}

export class Ledger {
  readonly versions: Table<VersionRow> = this.#table("versions");
  readonly debts: Table<DebtRow> = this.#table("debts");
  readonly damage: Table<DamageRow> = this.#table("damage");
  readonly surplus: Table<SurplusRow> = this.#table("surplus");

  readonly #file?: LedgerFile;
  readonly #log: Log;
  readonly #turns = new Turns();
  /** Lines that the file lacks, by table and index. */
  readonly #unsaved = new Map<string, string>();
  /** In the file. With none, it has no heading either. */
  #lineCount = 0;
  #isSynced = false;
  #isFailing = false;

  /** Without a file, it is kept in memory only. */
  constructor(file?: LedgerFile, log: Log = NO_LOG) {
    this.#file = file;
    this.#log = log;
  }

  static async open(file: LedgerFile, log: Log = NO_LOG): Promise<Ledger> {
    const hint =
      "restore it, or remove it and accept that changes made during an outage may be lost";
    const text = await file.read().catch((cause) => {
      throw fileFailure(`read ${file.name}`, cause, hint);
    });
    const ledger = new Ledger(file, log);
    if (text === "") return ledger;
    const [heading, ...lines] = text.split("\n");
    if (heading !== HEADING) {
      throw new TahoeError("config", `${file.name} is damaged, or is from a later release`, {
        hint,
      });
    }
    const skipped = lines.filter((line) => !ledger.#load(line)).length;
    if (skipped > 0) log("warning", `${file.name}: ${skipped} torn or damaged lines were skipped`);
    ledger.#unsaved.clear();
    ledger.#lineCount = 1 + lines.length;
    return ledger;
  }

  /** Every change so far survives a power cut once this resolves. */
  sync(): Promise<void> {
    return this.#save(true);
  }

  /** Every change so far survives the process, unless the disk fails, which is only logged. */
  flush(): Promise<void> {
    return this.#save(false).catch(() => {});
  }

  /** Leaves no dead line behind, and so no secret of a debt that has been paid. */
  compact(): Promise<void> {
    return this.#save(true, true).catch(() => {});
  }

  get #tables(): Record<keyof typeof ROW_CHECKS, Table<unknown>> {
    const { versions, debts, damage, surplus } = this;
    return { versions, debts, damage, surplus } as Record<keyof typeof ROW_CHECKS, Table<unknown>>;
  }

  #table<Row>(name: keyof typeof ROW_CHECKS): Table<Row> {
    return new Table((index, row) => {
      if (this.#file) this.#unsaved.set(`${name} ${index}`, lineOf(name, index, row));
    });
  }

  #load(line: string): boolean {
    try {
      const [name, index, row] = JSON.parse(line) as [keyof typeof ROW_CHECKS, string, unknown];
      if (!Object.hasOwn(ROW_CHECKS, name) || !/^[a-z2-7]{26}$/.test(index)) return false;
      if (row !== undefined && !ROW_CHECKS[name](row)) return false;
      this.#tables[name].set(String(index), row);
      return true;
    } catch {
      return false;
    }
  }

  // Callers that arrive during a write are all served by the next.
  async #save(isDurable: boolean, isCompact = false): Promise<void> {
    const file = this.#file;
    if (!file) return;
    await this.#turns.take(async () => {
      const lines = new Map(this.#unsaved);
      const isSaved = lines.size === 0 && (this.#isSynced || !isDurable || this.#lineCount === 0);
      if (isSaved && !isCompact) return;
      try {
        await this.#write(file, [...lines.values()], isDurable, isCompact);
      } catch (cause) {
        const error = fileFailure(`write ${file.name}`, cause, "make room on the gateway's disk");
        if (!this.#isFailing) this.#log("error", error.message);
        this.#isFailing = true;
        throw error;
      }
      this.#isFailing = false;
      for (const [key, line] of lines) {
        if (this.#unsaved.get(key) === line) this.#unsaved.delete(key);
      }
    });
  }

  async #write(
    file: LedgerFile,
    lines: readonly string[],
    isDurable: boolean,
    isCompact: boolean,
  ): Promise<void> {
    const tables = Object.entries(this.#tables);
    const live = tables.reduce((sum, [, { rows }]) => sum + rows.size, 0);
    const isWasteful = this.#lineCount + lines.length > 2 * live + MIN_DEAD_LINES;
    // After a failure, nothing is known of what the file holds.
    if (isCompact || isWasteful || this.#lineCount === 0 || this.#isFailing) {
      const all = tables.flatMap(([name, { rows }]) =>
        [...rows].map((row) => lineOf(name, ...row))
      );
      await file.replace(HEADING + all.join(""));
      [this.#lineCount, this.#isSynced] = [1 + all.length, true];
    } else {
      await file.append(lines.join(""), isDurable);
      [this.#lineCount, this.#isSynced] = [this.#lineCount + lines.length, isDurable];
    }
  }
}

/** The line break comes first, so that a line torn by a crash spoils no other. */
function lineOf(table: string, index: string, row: unknown): string {
  return `\n${JSON.stringify(row === undefined ? [table, index] : [table, index, row])}`;
}
