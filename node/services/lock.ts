// Decides which process runs a node directory.
//
// Between our own processes an OS lock decides, so a crash leaves nothing in the way. Python
// Tahoe-LAFS holds no lock while it runs: it names itself in running.process, and so do we.
// A lock needs no write, so it decides on a full or read-only disk too, where the record must wait.

import { join } from "node:path";
import { isUnwritable, replaceFile } from "../../base/system/durable.ts";
import { messageOf, systemCodeOf, TahoeError, unlessMissing } from "../../base/errors.ts";
import { type Log, NO_LOG } from "../../base/log.ts";
import { isPythonRunIn, lockerOf, startTimeOf } from "../../base/system/processes.ts";
import { writeWhenPossible } from "./start_files.ts";

/** Locked for as long as the node runs. It is never removed: two files could then be locked. */
const RUN_LOCK = "running.lock";
/** Locked as well, because it is there even when the file above cannot be made. */
const RUN_LOCK_FOLDER = "private";
const RECORD = "running.process";
/** Python and supervisors lock this around each use of the record, so it is held only briefly. */
const RECORD_LOCK = "running.process.lock";
/** Locked by a process that reloads on SIGHUP. It would end Python, or a program that embeds a node. */
const RELOAD_LOCK = "running.reload.lock";

const RECORD_LOCK_WAIT_MS = 5_000;
const RETRY_MS = 20;
/** A start time is derived from the boot time, which the kernel rounds and the clock can nudge. */
const START_TIME_SLACK_SECONDS = 2;

interface ProcessRecord {
  readonly pid: number;
  /** Seconds since 1970. */
  readonly startTime: number;
}

/** Claims `directory` for this process until disposal, or fails having changed nothing. */
export async function lockNodeDirectory(
  directory: string,
  log: Log = NO_LOG,
): Promise<AsyncDisposable> {
  return await claim(directory, log).catch((cause) => {
    if (cause instanceof TahoeError) throw cause;
    throw new TahoeError("io", `cannot lock ${directory}: ${messageOf(cause)}`, { cause });
  });
}

/** The process that runs `directory`. A record that was copied from another node names nobody. */
export async function holderOf(directory: string): Promise<number | undefined> {
  using _recordLock = await lockRecord(directory);
  const record = await readRecord(directory);
  using runLock = await tryRunLock(directory);
  const pid = record && await isRunning(record, directory) ? record.pid : undefined;
  if (runLock) return pid && await isPythonRunIn(pid, directory) ? pid : undefined;
  const holder = pid ?? await visibleHolderOf(directory);
  if (holder) return holder;
  throw new TahoeError("conflict", `the node in ${directory} is run by an unknown process`, {
    hint: `it may be in another container or on another host, or ${RECORD} could not be written`,
  });
}

/** Our process that runs `directory`, by the system's word. It needs no record, and creates no file. */
export function visibleHolderOf(directory: string): Promise<number | undefined> {
  return lockerOf(join(directory, RUN_LOCK_FOLDER));
}

/** Says, until disposal, that this process takes SIGHUP as a request to reload. */
export async function offerReloading(directory: string): Promise<Disposable | undefined> {
  const file = await openLockFile(join(directory, RELOAD_LOCK));
  await file?.lock(true);
  return file;
}

/** Who runs `directory`, if anyone. `pid` is absent if it is out of sight. It creates no file. */
export async function runnerOf(
  directory: string,
): Promise<{ pid?: number; reloads: boolean } | undefined> {
  const record = await readRecord(directory);
  if (!record) return;
  using lock = await Deno.open(join(directory, RELOAD_LOCK)).catch(() => undefined);
  const reloads = lock !== undefined && !await lock.tryLock(false);
  if (await isRunning(record, directory)) return { pid: record.pid, reloads };
  return reloads ? { reloads } : undefined;
}

async function claim(directory: string, log: Log): Promise<AsyncDisposable> {
  await using held = new AsyncDisposableStack();
  using _recordLock = await lockRecord(directory);
  const record = await readRecord(directory);
  const runLock = held.use(await tryRunLock(directory));
  if (!runLock || record && await isRunning(record, directory)) {
    const pid = !runLock && await visibleHolderOf(directory) || record?.pid;
    const holder = pid ? `, as process ${pid}` : "";
    throw new TahoeError("conflict", `the node in ${directory} is already running${holder}`, {
      hint: "one process runs a node directory at a time; stop that one first",
    });
  }
  const startTime = await startTimeOf(Deno.pid) ?? performance.timeOrigin / 1000;
  const path = join(directory, RECORD);
  const write = () => replaceFile(path, `${Deno.pid} ${startTime}\n`);
  const writing = await writeWhenPossible(path, write, log);
  held.defer(() => removeRecord(directory));
  held.use(writing);
  return held.move();
}

async function removeRecord(directory: string): Promise<void> {
  try {
    using _recordLock = await lockRecord(directory);
    if ((await readRecord(directory))?.pid === Deno.pid) await Deno.remove(join(directory, RECORD));
  } catch {
    // A record that stays behind is stale, and blocks nothing.
  }
}

/** Undefined if another process has it. */
async function tryRunLock(directory: string): Promise<Disposable | undefined> {
  using held = new DisposableStack();
  const file = held.use(await openLockFile(join(directory, RUN_LOCK)));
  if (file && !await tryLock(file, held)) return;
  try {
    const folder = held.use(await Deno.open(join(directory, RUN_LOCK_FOLDER)));
    if (!await tryLock(folder, held)) return;
  } catch (error) {
    // A new node has none, and some systems cannot lock a folder.
    if (!file) throw error;
  }
  return held.move();
}

/** Closing alone would leave the lock with any child that another thread is just starting. */
async function tryLock(file: Deno.FsFile, held: DisposableStack): Promise<boolean> {
  const isLocked = await file.tryLock(true);
  if (isLocked) held.defer(() => file.unlockSync());
  return isLocked;
}

/** Undefined if there is none, and the disk takes no new file. */
function openLockFile(path: string): Promise<Deno.FsFile | undefined> {
  return Deno.open(path, { create: true, write: true, mode: 0o644 }).catch((error) => {
    if (!isUnwritable(error)) throw error;
    return Deno.open(path).catch(unlessMissing);
  });
}

async function isRunning({ pid, startTime }: ProcessRecord, directory: string): Promise<boolean> {
  if (pid === Deno.pid) return false;
  const actual = await startTimeOf(pid);
  if (actual === undefined) return false;
  if (Math.abs(actual - startTime) <= START_TIME_SLACK_SECONDS) return true;
  // Either the ID has been reused, or the clock has been set since the record was written.
  return await isPythonRunIn(pid, directory);
}

/** A record that is missing, or was torn by a crash, names nobody. */
async function readRecord(directory: string): Promise<ProcessRecord | undefined> {
  const text = await Deno.readTextFile(join(directory, RECORD)).catch((error) => {
    if (systemCodeOf(error) !== "ENOENT") throw error;
    return "";
  });
  const match = /^([1-9]\d{0,8})\s+(\d+(?:\.\d*)?)$/.exec(text.trim());
  return match ? { pid: Number(match[1]), startTime: Number(match[2]) } : undefined;
}

async function lockRecord(directory: string): Promise<Disposable> {
  const path = join(directory, RECORD_LOCK);
  using held = new DisposableStack();
  const file = held.use(await openLockFile(path));
  for (let waited = 0; waited < RECORD_LOCK_WAIT_MS; waited += RETRY_MS) {
    if (!file || await tryLock(file, held)) return held.move();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  throw new TahoeError("conflict", `another process keeps ${path} locked`);
}
