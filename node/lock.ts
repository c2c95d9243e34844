// Decides which process runs a node directory.
//
// Between our own processes an OS lock decides, so a crash leaves nothing in the way. Python
// Tahoe-LAFS holds no lock while it runs: it names itself in running.process, and so do we.

import { join } from "node:path";
import { replaceFile } from "../config/durable.ts";
import { messageOf, systemCodeOf, TahoeError } from "../core/errors.ts";
import { isPythonRunIn, startTimeOf } from "./processes.ts";

/** Locked for as long as the node runs. It is never removed: two files could then be locked. */
const RUN_LOCK = "running.lock";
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
export async function lockNodeDirectory(directory: string): Promise<AsyncDisposable> {
  const runLock = await claim(directory).catch((cause) => {
    if (cause instanceof TahoeError) throw cause;
    throw new TahoeError("io", `cannot lock ${directory}: ${messageOf(cause)}`, { cause });
  });
  let release: Promise<void> | undefined;
  return { [Symbol.asyncDispose]: () => release ??= letGo(directory, runLock) };
}

/** The process that runs `directory`. A record that was copied from another node names nobody. */
export async function holderOf(directory: string): Promise<number | undefined> {
  using _recordLock = await lockRecord(directory);
  const record = await readRecord(directory);
  using runLock = await tryLock(join(directory, RUN_LOCK));
  const pid = record && await isRunning(record, directory) ? record.pid : undefined;
  if (runLock) return pid && await isPythonRunIn(pid, directory) ? pid : undefined;
  if (pid) return pid;
  throw new TahoeError("conflict", `the node in ${directory} is run by an unknown process`, {
    hint: `it may be in another container or on another host, or ${RECORD} was removed`,
  });
}

/** Says, until disposal, that this process takes SIGHUP as a request to reload. */
export async function offerReloading(directory: string): Promise<Disposable> {
  const file = await Deno.open(join(directory, RELOAD_LOCK), { create: true, write: true });
  await file.lock(true);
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

async function claim(directory: string): Promise<Deno.FsFile> {
  using _recordLock = await lockRecord(directory);
  const record = await readRecord(directory);
  const runLock = await tryLock(join(directory, RUN_LOCK));
  try {
    if (!runLock || record && await isRunning(record, directory)) {
      const holder = record ? `, as process ${record.pid}` : "";
      throw new TahoeError("conflict", `the node in ${directory} is already running${holder}`, {
        hint: "one process runs a node directory at a time; stop that one first",
      });
    }
    const startTime = await startTimeOf(Deno.pid) ?? performance.timeOrigin / 1000;
    await writeRecord(directory, { pid: Deno.pid, startTime });
    return runLock;
  } catch (error) {
    if (runLock) unlock(runLock);
    throw error;
  }
}

async function letGo(directory: string, runLock: Deno.FsFile): Promise<void> {
  try {
    using _recordLock = await lockRecord(directory);
    if ((await readRecord(directory))?.pid === Deno.pid) await Deno.remove(join(directory, RECORD));
  } catch {
    // A record that stays behind is stale, and blocks nothing.
  }
  unlock(runLock);
}

/** Closing alone leaves the lock with any child that another thread is just starting. */
function unlock(lock: Deno.FsFile): void {
  using file = lock;
  file.unlockSync();
}

async function isRunning({ pid, startTime }: ProcessRecord, directory: string): Promise<boolean> {
  if (pid === Deno.pid) return false;
  const actual = await startTimeOf(pid);
  if (actual === undefined) return false;
  if (Math.abs(actual - startTime) <= START_TIME_SLACK_SECONDS) return true;
  // Either the ID has been reused, or the clock has been set since the record was written.
  return await isPythonRunIn(pid, directory);
}

async function writeRecord(directory: string, { pid, startTime }: ProcessRecord): Promise<void> {
  await replaceFile(join(directory, RECORD), `${pid} ${startTime}\n`);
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

async function lockRecord(directory: string): Promise<Deno.FsFile> {
  const path = join(directory, RECORD_LOCK);
  for (let waited = 0; waited < RECORD_LOCK_WAIT_MS; waited += RETRY_MS) {
    const lock = await tryLock(path);
    if (lock) return lock;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  throw new TahoeError("conflict", `another process keeps ${path} locked`);
}

async function tryLock(path: string): Promise<Deno.FsFile | undefined> {
  const file = await Deno.open(path, { create: true, write: true, mode: 0o644 });
  let locked = false;
  try {
    locked = await file.tryLock(true);
    return locked ? file : undefined;
  } finally {
    if (!locked) file.close();
  }
}
