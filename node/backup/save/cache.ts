// What earlier backups sent, and when they last leased it where. Every change is committed at once.

import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";
import { bytesOfName } from "../../../base/byte_names.ts";
import { utf8 } from "../../../base/bytes.ts";
import type { Status } from "../../../base/system/local/files.ts";
import { closeDatabase, inTransaction, openDatabase, unusable } from "./database.ts";

/** FAT counts time in steps of 2 s. */
const COARSE_SECONDS = 3;
/** Times with a fraction go by the kernel's tick, or on exFAT by 10 ms. */
const FINE_SECONDS = 0.1;
/** Python notes when an upload ended. This slow a rate gives a guess at when it began. */
const PYTHON_BYTES_PER_SECOND = 100_000;
const BILLION = 1_000_000_000n;

/** A local file as it was just before it was read. Here all times but the status's are in seconds. */
export interface FileState {
  readonly path: string;
  readonly status: Pick<Status, "size" | "mtime" | "ctime" | "inode">;
  readonly seenAt: number;
}

export interface RememberedFile {
  readonly cap: string;
  /** Set if the timestamps do not prove the file unchanged: its content must have this hash. */
  readonly ifSha256?: string;
}

/** When a cap was last sent or renewed, and the IDs of the servers that were there for it. */
export interface Lease {
  readonly at: number;
  readonly servers: readonly string[];
}

export class Cache implements Disposable {
  readonly #path: string;
  readonly #database: DatabaseSync;
  readonly #isReadOnly: boolean;
  readonly #statements = new Map<string, StatementSync>();
  /** By `gridid`, so that equal lists are one object. */
  readonly #grids = new Map<number, readonly string[]>();

  constructor(path: string, { isReadOnly = false } = {}) {
    this.#path = path;
    this.#isReadOnly = isReadOnly;
    this.#database = openDatabase(path);
  }

  file(state: FileState): RememberedFile | undefined {
    type Row =
      & Record<"mtime" | "ctime" | "sentAt", number>
      & Record<"stamp" | "sha256", string | null>;
    const [path, size, mtime, ctime] = pythonColumnsOf(state);
    // Python does not update our row, so it counts only while it is about the same cap.
    const [row] = this.#query<Row & { cap: string }>(
      `SELECT CAST(filecap AS TEXT) AS cap, mtime, ctime, last_uploaded AS sentAt, stamp, sha256
       FROM local_files JOIN caps USING (fileid) JOIN last_upload USING (fileid)
         LEFT JOIN extra_files USING (path, fileid)
       WHERE path = ? AND size = ?`,
      path,
      size,
    );
    if (!row || !/^URI:(CHK|LIT):/.test(row.cap)) return undefined;
    const { cap, sentAt, stamp, sha256 } = row;
    if (stamp === stampOf(state) || stamp === roundedStampOf(state)) return { cap };
    if (sha256 !== null) return { cap, ifSha256: sha256 };
    const seenAt = sentAt - size / PYTHON_BYTES_PER_SECOND;
    const isSame = row.mtime === mtime && row.ctime === ctime;
    return isSame && hadSettled({ ...state, seenAt }, COARSE_SECONDS) ? { cap } : undefined;
  }

  /** `sent` is left out for a file that was only read, and found to be unchanged. */
  rememberFile(state: FileState, cap: string, sha256: string, sent?: Lease): void {
    this.#change(() => {
      // Python binds caps as bytes, and to SQLite those never equal text.
      this.#query("INSERT OR IGNORE INTO caps (filecap) VALUES (?)", utf8(cap));
      const [{ fileid }] = this.#query<{ fileid: number }>(
        "SELECT fileid FROM caps WHERE filecap = ?",
        utf8(cap),
      );
      const [columns, stamp] = [pythonColumnsOf(state), hadSettled(state) ? stampOf(state) : null];
      this.#query("REPLACE INTO local_files VALUES (?,?,?,?,?)", ...columns, fileid);
      this.#query("REPLACE INTO extra_files VALUES (?,?,?,?)", columns[0], fileid, stamp, sha256);
      if (!sent) return;
      this.#query("REPLACE INTO last_upload VALUES (?,?,?)", fileid, sent.at, sent.at);
      this.#noteLease(cap, sent);
    });
  }

  directory(key: string): string | undefined {
    return this.#query<{ cap: string }>("SELECT cap FROM extra_directories WHERE key = ?", key)
      .find(({ cap }) => /^URI:DIR2-(CHK|LIT):/.test(cap))?.cap;
  }

  /** Python goes by a key without metadata. Replacing its row would have it rebuild all above. */
  rememberDirectory(key: string, pythonKey: string, cap: string, sent: Lease): void {
    this.#change(() => {
      this.#query("REPLACE INTO extra_directories VALUES (?,?)", key, cap);
      const row = [utf8(pythonKey), utf8(cap), sent.at, sent.at];
      this.#query("INSERT OR IGNORE INTO directories VALUES (?,?,?,?)", ...row);
      this.#noteLease(cap, sent);
    });
  }

  lease(cap: string): Lease | undefined {
    const [row] = this.#query<{ at: number; gridid: number }>(
      "SELECT renewed AS at, gridid FROM extra_leases WHERE cap = ?",
      cap,
    );
    return row && { at: row.at, servers: this.#serversOf(row.gridid) };
  }

  rememberLeases(leases: readonly (readonly [cap: string, Lease])[]): void {
    if (leases.length > 0) this.#change(() => leases.forEach((pair) => this.#noteLease(...pair)));
  }

  /** So that not even a backup that trusts the cache counts on it. */
  forgetLease(cap: string): void {
    this.#change(() => this.#query("DELETE FROM extra_leases WHERE cap = ?", cap));
  }

  [Symbol.dispose](): void {
    closeDatabase(this.#database);
  }

  #serversOf(gridId: number): readonly string[] {
    if (!this.#grids.has(gridId)) {
      const sql = "SELECT value FROM extra_grids, json_each(servers) WHERE gridid = ?";
      this.#grids.set(
        gridId,
        this.#query<{ value: string }>(sql, gridId).map(({ value }) => value),
      );
    }
    return this.#grids.get(gridId)!;
  }

  #noteLease(cap: string, { at, servers }: Lease): void {
    if (isLiteral(cap)) return;
    const listed = JSON.stringify(servers.toSorted());
    this.#query("INSERT OR IGNORE INTO extra_grids (servers) VALUES (?)", listed);
    const sql = "REPLACE INTO extra_leases SELECT ?, ?, gridid FROM extra_grids WHERE servers = ?";
    this.#query(sql, cap, at, listed);
  }

  #change(change: () => void): void {
    try {
      if (!this.#isReadOnly) inTransaction(this.#database, change);
    } catch (error) {
      throw unusable(this.#path, (error as Error).cause ?? error);
    }
  }

  #query<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    try {
      if (!this.#statements.has(sql)) this.#statements.set(sql, this.#database.prepare(sql));
      return this.#statements.get(sql)!.all(...values) as Row[];
    } catch (cause) {
      throw unusable(this.#path, cause);
    }
  }
}

/** Such a cap holds its content, and needs no grid. */
export function isLiteral(cap: string): boolean {
  return /^URI:(DIR2-)?LIT:/.test(cap);
}

/** Whether any later write must have given the file another timestamp. */
export function hadSettled(
  { status, seenAt }: FileState,
  margin: number = status.ctime % BILLION === 0n ? COARSE_SECONDS : FINE_SECONDS,
): boolean {
  const [mtime, ctime] = [Number(status.mtime) / 1e9, Number(status.ctime) / 1e9];
  // An mtime that was set far into the future says nothing about the last write.
  return seenAt - ctime >= margin && Math.abs(seenAt - mtime) >= margin;
}

function pythonColumnsOf({ path, status }: FileState): [SQLInputValue, number, number, number] {
  const key = path.isWellFormed() ? path : bytesOfName(path);
  return [key, status.size, Number(status.mtime / BILLION), Number(status.ctime / BILLION)];
}

function stampOf({ status: { size, mtime, ctime, inode } }: FileState): string {
  return `${size} ${mtime}ns ${ctime}ns ${inode}`;
}

/** As the first release wrote it, of a file that had been still for `COARSE_SECONDS`. */
function roundedStampOf({ status: { size, mtime, ctime, inode } }: FileState): string {
  return `${size} ${Number(mtime / 1_000_000n) / 1000} ${ctime / BILLION} ${inode}`;
}
