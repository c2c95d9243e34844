/** How far a run has come. The totals are missing until they are known. */
export interface Progress {
  /** What is being done, such as "listing files". Within one stage the counts only grow. */
  readonly stage: string;
  readonly files: number;
  readonly bytes: number;
  readonly totalFiles?: number;
  readonly totalBytes?: number;
}

/** It may be called for every file and piece, and so has to be quick. */
export type OnProgress = (progress: Progress) => void;
