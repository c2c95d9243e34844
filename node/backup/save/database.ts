// Opens private/backupdb.sqlite. Python's tables and version stay as Python expects them; ours have
// a prefix and a version of their own. docs/reference/snapshots.md describes both.

import { DatabaseSync } from "node:sqlite";
import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";

const PYTHON_VERSION = 2;
const EXTRA_VERSION = 1;
/** Another backup holds the lock only for one small transaction at a time. */
const LOCK_WAIT_MS = 30_000;

const PYTHON_1 = `
  CREATE TABLE version (version INTEGER);
  INSERT INTO version VALUES (1);
  CREATE TABLE local_files
    (path VARCHAR(1024) PRIMARY KEY, size INTEGER, mtime NUMBER, ctime NUMBER, fileid INTEGER);
  CREATE TABLE caps (fileid INTEGER PRIMARY KEY AUTOINCREMENT, filecap VARCHAR(256) UNIQUE);
  CREATE TABLE last_upload
    (fileid INTEGER PRIMARY KEY, last_uploaded TIMESTAMP, last_checked TIMESTAMP);`;

const PYTHON_2 = `
  CREATE TABLE directories (dirhash VARCHAR(256) PRIMARY KEY, dircap VARCHAR(256),
    last_uploaded TIMESTAMP, last_checked TIMESTAMP);
  UPDATE version SET version = 2;`;

const EXTRA_1 = `
  CREATE TABLE extra_version (version INTEGER NOT NULL);
  INSERT INTO extra_version VALUES (1);
  CREATE TABLE extra_files
    (path TEXT PRIMARY KEY, fileid INTEGER NOT NULL, stamp TEXT, sha256 TEXT NOT NULL);
  CREATE TABLE extra_grids (gridid INTEGER PRIMARY KEY, servers TEXT NOT NULL UNIQUE);
  CREATE TABLE extra_caps (cap TEXT PRIMARY KEY, gridid INTEGER NOT NULL);`;

/** Optional, so that the releases without them can still use the file. */
const EXTRA_ADDED = `
  CREATE TABLE IF NOT EXISTS extra_directories (key TEXT PRIMARY KEY, cap TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS extra_leases
    (cap TEXT PRIMARY KEY, renewed REAL NOT NULL, gridid INTEGER NOT NULL);`;

export function openDatabase(path: string): DatabaseSync {
  let database: DatabaseSync | undefined;
  try {
    if (path !== ":memory:") createPrivately(path);
    const opened = database = new DatabaseSync(path);
    opened.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}`);
    inTransaction(opened, () => upgrade(opened));
    // A commit then costs no sync. Power loss can undo the last few, and never breaks the file.
    opened.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    return opened;
  } catch (cause) {
    database?.close();
    throw unusable(path, cause);
  }
}

export function closeDatabase(database: DatabaseSync): void {
  try {
    database.exec("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE");
  } catch {
    // Another backup has it open, and will turn it back into a single file.
  }
  database.close();
}

export function inTransaction(database: DatabaseSync, change: () => void): void {
  database.exec("BEGIN IMMEDIATE");
  try {
    change();
    database.exec("COMMIT");
  } catch (error) {
    if (database.isTransaction) database.exec("ROLLBACK");
    throw error;
  }
}

export function unusable(path: string, cause: unknown): TahoeError {
  return new TahoeError("io", `cannot use ${printable(path)}: ${messageOf(cause)}`, {
    hint: "it is only a cache: without it, the next backup reads and sends every file again",
    cause,
  });
}

/**
 * It holds caps, and SQLite would make it readable by all. One that is there is not opened, since
 * closing it would drop the locks of another backup in this process.
 */
function createPrivately(path: string): void {
  try {
    Deno.openSync(path, { createNew: true, write: true, mode: 0o600 }).close();
  } catch (error) {
    if (systemCodeOf(error) !== "EEXIST") throw error;
  }
}

function upgrade(database: DatabaseSync): void {
  const tables = database.prepare("SELECT name FROM sqlite_master").all().map((row) => row.name);
  const versionIn = (table: string): unknown =>
    database.prepare(`SELECT version FROM ${table}`).get()?.version;
  const expect = (table: string, known: number): void => {
    if (versionIn(table) === known) return;
    throw new Error(`its ${table} is ${versionIn(table)}, and this program knows ${known}`);
  };
  if (tables.length === 0) database.exec(PYTHON_1);
  if (versionIn("version") === 1) database.exec(PYTHON_2);
  expect("version", PYTHON_VERSION);
  if (!tables.includes("extra_version")) database.exec(EXTRA_1);
  expect("extra_version", EXTRA_VERSION);
  database.exec(EXTRA_ADDED);
}
