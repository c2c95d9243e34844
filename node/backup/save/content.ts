// Gives a file's content a cap: the one that it had, if that still holds, and otherwise a new one.

import { Limiter } from "../../../base/limiter.ts";
import type { LocalDirectory, Status } from "../../../base/system/local/files.ts";
import type { GridFacts } from "../../tree/tree.ts";
import type { Saved } from "../format.ts";
import type { BackupRequest } from "../request.ts";
import type { Cache } from "./cache.ts";
import { mayHaveHoles, Reading } from "./reading.ts";
import { pathIn } from "./scan.ts";
import { blameGrid, type Tally } from "./tally.ts";
import type { Trust } from "./trust.ts";

/** Our gateway sends the shares of small files in batches, which this many fill. */
const SMALL_FILES_AT_ONCE = 64;
const SMALL_FILE_BYTES = 128 << 10;
/** Enough to hide the round trips. */
const FILES_AT_ONCE = 16;
/** Large files gain nothing from company, and each one takes its size in the gateway's spool. */
const LARGE_FILES_AT_ONCE = 2;
const LARGE_FILE_BYTES = 8 << 20;

/** What the parts of one backup share. */
export interface Run {
  readonly request: BackupRequest;
  readonly cache: Cache;
  readonly trust: Trust;
  readonly tally: Tally;
  readonly transfers: Transfers;
  readonly signal: AbortSignal;
}

/** Bounds what is being read and sent. */
export class Transfers {
  readonly #all = new Limiter(SMALL_FILES_AT_ONCE);
  readonly #large = new Limiter(LARGE_FILES_AT_ONCE);
  readonly #takesBatches: boolean;

  constructor({ takesBatches }: GridFacts) {
    this.#takesBatches = takesBatches;
  }

  run<Result>(bytes: number, task: () => Promise<Result>): Promise<Result> {
    const isSmall = this.#takesBatches && bytes <= SMALL_FILE_BYTES;
    const inTurn = async (): Promise<Result> => {
      const size = isSmall ? 1 : SMALL_FILES_AT_ONCE / FILES_AT_ONCE;
      const release = await this.#all.acquire({ size });
      return await Promise.try(task).finally(release);
    };
    return bytes < LARGE_FILE_BYTES ? inTurn() : this.#large.run(inTurn);
  }
}

export interface FileToSave {
  readonly directory: LocalDirectory;
  readonly name: string;
  readonly status: Status;
  readonly hasXattrs: boolean;
  readonly onRead: (bytes: number) => void;
}

export interface SavedContent {
  /** In a dry run, what would be sent has none. */
  readonly cap?: string;
  /** That of the file when this was its content. */
  readonly status: Status;
  readonly size: number;
  readonly holes?: Saved["holes"];
}

export async function saveContent(run: Run, file: FileToSave): Promise<SavedContent> {
  const { request, tally, trust } = run;
  const path = pathIn(file.directory, file.name);
  const known = request.ignoresTimestamps ? undefined : await recall(run, file, path);
  if (known && await trust.isOnGrid(known.cap, "file", path)) {
    tally.reused("file", path, known.size);
    return known;
  }
  const sent = await withReading(run, file, (reading) => send(run, file, reading));
  tally.sent("file", path, { ...sent, isAgain: known !== undefined });
  return sent;
}

async function recall(
  run: Run,
  file: FileToSave,
  path: string,
): Promise<SavedContent & { cap: string } | undefined> {
  const { request: { clock }, cache, trust, signal } = run;
  const { status } = file;
  const remembered = cache.file({ path, status, seenAt: clock.now() / 1000 });
  if (!remembered || !trust.hasPresentEncoding(remembered.cap)) return undefined;
  const { cap } = remembered;
  if (!remembered.ifSha256 && !mayHaveHoles(status, file.hasXattrs)) {
    return { cap, status, size: status.size };
  }
  return await withReading(run, file, async (reading) => {
    const { state, holes } = reading;
    const again = cache.file(state);
    if (again?.cap !== cap) return undefined;
    if (again.ifSha256) {
      await reading.hash(signal);
      if (reading.sha256 !== again.ifSha256) return undefined;
      cache.rememberFile(state, cap, again.ifSha256);
    }
    return { cap, status: state.status, size: state.status.size, holes };
  });
}

async function send(run: Run, { onRead }: FileToSave, reading: Reading): Promise<SavedContent> {
  const { request: { tree, isDryRun }, cache, trust, tally, signal } = run;
  const { state, state: { path, status }, holes } = reading;
  tally.tell({ type: "sending", kind: "file", path });
  if (isDryRun) return { status, size: status.size, holes };
  const lease = trust.newLease();
  const options = { size: reading.length, signal };
  const { cap } = await tree.write(undefined, reading.pieces(signal, onRead), options)
    .catch((error) => reading.fault ? Promise.reject(reading.fault) : blameGrid(error));
  await reading.requireUnchanged(signal);
  if (reading.size === status.size) cache.rememberFile(state, cap, reading.sha256, lease);
  return { cap, status, size: reading.size, holes };
}

function withReading<Result>(
  { request: { clock }, transfers, signal }: Run,
  { directory, name, status, hasXattrs }: FileToSave,
  use: (reading: Reading) => Promise<Result>,
): Promise<Result> {
  return transfers.run(status.size, async () => {
    signal.throwIfAborted();
    using reading = await Reading.open(directory, name, { clock, hasXattrs });
    return await use(reading);
  });
}
