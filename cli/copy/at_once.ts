// Bounds on how much is under way, and so on open files and connections.

import { Limiter } from "../../base/limiter.ts";

/** Enough to hide the round trips of small files, and far below any limit on descriptors. */
export const FILES_AT_ONCE = 16;
/** Large files gain nothing from company, and each one takes its size in the gateway's spool. */
const LARGE_FILES_AT_ONCE = 2;
const LARGE_FILE_BYTES = 8 << 20;

const largeFiles = new Limiter(LARGE_FILES_AT_ONCE);

export function inTurnIfLarge<Result>(size: number, task: () => Promise<Result>): Promise<Result> {
  return size < LARGE_FILE_BYTES ? task() : largeFiles.run(task);
}
