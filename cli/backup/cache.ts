// What earlier backups sent, and on which servers. Every change is committed at once.

import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";
import { toBase32 } from "../../core/base32.ts";
import { compareBytes, concat, utf8 } from "../../base/bytes.ts";
import { backupDirectoryHash } from "../../core/hashes.ts";
import { netstring } from "../../core/netstring.ts";
import { closeDatabase, inTransaction, openDatabase, unusable } from "./database.ts";

/** FAT counts time in steps of 2 s, and the runtime gives a ctime in whole seconds. */
const GRANULARITY_SECONDS = 3;
/** Python notes when an upload ended. This slow a rate gives a guess at when it began. */
const PYTHON_BYTES_PER_SECOND = 100_000;

/** A local file as it was just before it was read. Times are in seconds. */
export interface FileState {
  readonly path: string;
  readonly size: number;
  readonly mtime: number;
  readonly ctime: number;
  readonly inode: number;
  readonly seenAt: number;
}

export interface Remembered {
  readonly cap: string;
  readonly checkedAt: number;
}

interface RememberedFile extends Remembered {
  /** Set if the timestamps do not prove the file unchanged: its content must have this hash. */
  readonly ifSha256?: string;
}

export class Cache implements Disposable {
  readonly #path: string;
  readonly #database: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  readonly #gridId: number;
  /** The earlier sets of servers of which none has left. */
  readonly #intactGrids: ReadonlySet<number>;

  /** `servers` are the IDs of all that the gateway knows, connected or not. */
  constructor(path: string, servers: readonly string[]) {
    this.#path = path;
    this.#database = openDatabase(path);
    const listed = JSON.stringify(servers.toSorted());
    this.#query("INSERT OR IGNORE INTO extra_grids (servers) VALUES (?)", listed);
    const grids = this.#query<{ gridid: number; servers: string }>("SELECT * FROM extra_grids");
    const known = new Set(servers);
    this.#gridId = grids.find((grid) => grid.servers === listed)!.gridid;
    this.#intactGrids = new Set(
      grids.filter((grid) => {
        const earlier = new Set<string>(JSON.parse(grid.servers));
        return earlier.size > 0 && earlier.isSubsetOf(known);
      }).map((grid) => grid.gridid),
    );
  }

  file(state: FileState): RememberedFile | undefined {
    type Row = Remembered & { sentAt: number; stamp: string | null; sha256: string | null };
    // Python does not update our row, so it counts only while it is about the same cap.
    const [row] = this.#query<Row>(
      `SELECT CAST(filecap AS TEXT) AS cap, last_checked AS checkedAt, last_uploaded AS sentAt,
         stamp, sha256
       FROM local_files JOIN caps USING (fileid) JOIN last_upload USING (fileid)
         LEFT JOIN extra_files USING (path, fileid)
       WHERE path = ? AND size = ? AND mtime = ? AND ctime = ?`,
      ...pythonColumnsOf(state),
    );
    if (!row || !/^URI:(CHK|LIT):/.test(row.cap)) return undefined;
    const { cap, checkedAt, sentAt, stamp, sha256 } = row;
    if (stamp === stampOf(state)) return { cap, checkedAt };
    if (sha256 !== null) return { cap, checkedAt, ifSha256: sha256 };
    const seenAt = sentAt - state.size / PYTHON_BYTES_PER_SECOND;
    return hadSettled({ ...state, seenAt }) ? { cap, checkedAt } : undefined;
  }

  /** `sentAt` is left out for a file that was only read, and found to be unchanged. */
  rememberFile(state: FileState, cap: string, sha256: string, sentAt?: number): void {
    this.#change(() => {
      // Python binds caps as bytes, and to SQLite those never equal text.
      this.#query("INSERT OR IGNORE INTO caps (filecap) VALUES (?)", utf8(cap));
      const [{ fileid }] = this.#query<{ fileid: number }>(
        "SELECT fileid FROM caps WHERE filecap = ?",
        utf8(cap),
      );
      const stamp = hadSettled(state) ? stampOf(state) : null;
      this.#query("REPLACE INTO local_files VALUES (?,?,?,?,?)", ...pythonColumnsOf(state), fileid);
      this.#query("REPLACE INTO extra_files VALUES (?,?,?,?)", state.path, fileid, stamp, sha256);
      if (sentAt === undefined) return;
      this.#query("REPLACE INTO last_upload VALUES (?,?,?)", fileid, sentAt, sentAt);
      this.#tieToGrid(cap);
    });
  }

  directory(key: string): Remembered | undefined {
    return this.#query<Remembered>(
      `SELECT CAST(dircap AS TEXT) AS cap, last_checked AS checkedAt FROM directories
       WHERE dirhash IN (?,?) ORDER BY last_checked DESC`,
      utf8(key),
      key,
    ).find(({ cap }) => /^URI:DIR2-(CHK|LIT):/.test(cap));
  }

  rememberDirectory(key: string, cap: string, now: number): void {
    this.#change(() => {
      this.#query("REPLACE INTO directories VALUES (?,?,?,?)", utf8(key), utf8(cap), now, now);
      this.#tieToGrid(cap);
    });
  }

  /** `directoryKey` is given for a directory, whose table has no index of caps. */
  foundHealthy(cap: string, now: number, directoryKey?: string): void {
    const key = directoryKey ?? cap;
    this.#change(() => {
      this.#query(
        directoryKey
          ? "UPDATE directories SET last_checked = ? WHERE dirhash IN (?,?)"
          : `UPDATE last_upload SET last_checked = ?
             WHERE fileid IN (SELECT fileid FROM caps WHERE filecap IN (?,?))`,
        now,
        utf8(key),
        key,
      );
      this.#tieToGrid(cap);
    });
  }

  isOnThisGrid(cap: string): boolean {
    const [row] = this.#query<{ gridid: number }>(
      "SELECT gridid FROM extra_caps WHERE cap = ?",
      cap,
    );
    return this.#intactGrids.has(row?.gridid);
  }

  /** One of the caps that `isOnThisGrid` vouches for, at random. */
  sample(): string | undefined {
    return this.#query<{ cap: string }>(
      `SELECT cap FROM extra_caps WHERE gridid IN (SELECT value FROM json_each(?))
       ORDER BY random() LIMIT 1`,
      JSON.stringify([...this.#intactGrids]),
    )[0]?.cap;
  }

  forgetGrids(): void {
    this.#query("DELETE FROM extra_caps");
  }

  [Symbol.dispose](): void {
    closeDatabase(this.#database);
  }

  #tieToGrid(cap: string): void {
    if (!isLiteral(cap)) this.#query("REPLACE INTO extra_caps VALUES (?,?)", cap, this.#gridId);
  }

  #change(change: () => void): void {
    try {
      inTransaction(this.#database, change);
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

/** The key of a directory with these names and caps. As in Python, metadata has no part in it. */
export function directoryKeyOf(children: ReadonlyMap<string, { cap: string }>): string {
  const fields = [...children].map(([name, { cap }]) => [utf8(name), utf8(cap)])
    .sort(([a], [b]) => compareBytes(a, b)).flat();
  return toBase32(backupDirectoryHash(concat(fields.map((field) => netstring(field)))));
}

function pythonColumnsOf({ path, size, mtime, ctime }: FileState): SQLInputValue[] {
  return [path, size, Math.floor(mtime), Math.floor(ctime)];
}

function stampOf({ size, mtime, ctime, inode }: FileState): string {
  return `${size} ${mtime} ${ctime} ${inode}`;
}

/** Whether any later write must have given the file another timestamp. */
function hadSettled({ mtime, ctime, seenAt }: FileState): boolean {
  // An mtime that was set far into the future says nothing about the last write.
  const isRecent = (time: number): boolean => Math.abs(seenAt - time) < GRANULARITY_SECONDS;
  return ctime < seenAt && !isRecent(ctime) && !isRecent(mtime);
}
