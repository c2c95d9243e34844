// The answer to "is everything safe?". It is sent as it is, so its times are in seconds since 1970.

import type { Verdict } from "../health.ts";
import { type Unattended, unattendedWithoutNames } from "./unattended.ts";

/** The worst first. What is known to be wrong comes before what is not known. */
export const OVERALL_VERDICTS = ["damaged", "at-risk", "unknown", "safe"] as const;
export type OverallVerdict = typeof OVERALL_VERDICTS[number];

export const TROUBLES = ["down", "removed", "lost-shares", "full", "nearly-full"] as const;

export interface Assessment extends Unattended {
  /** That of the worst concern. */
  readonly verdict: OverallVerdict;
  readonly answeredAt: number;
  /** When the last check of all files began. Without one, the figures are of only some files. */
  readonly checkedAt: number | null;
  readonly files: FileCounts;
  /** Files that the last check left out for access.blacklist. A directory counts as one. */
  readonly blacklisted: number;
  /** Whichever they are, before a file that can be read now is lost. Null with no such file, or zone. */
  readonly canLose: { readonly servers: number | null; readonly zones: number | null };
  readonly nearest: readonly EndangeredFile[];
  readonly leases: {
    readonly earliestExpiry: number | null;
    /** The shortest lease that a server announces. One that does not say counts as 31 days. */
    readonly assumedDays: number;
    /** Files that this gateway is not known to have renewed. */
    readonly unknown: number;
  };
  readonly servers: {
    readonly known: number;
    readonly answering: number;
    readonly troubled: readonly TroubledServer[];
  };
  /** What could not be read, checked or renewed. They name files. */
  readonly problems: readonly string[];
  /** The most urgent first. */
  readonly concerns: readonly Concern[];
}

/** Of files and directories, by their state with the servers that answer now. */
export interface FileCounts extends Readonly<Record<Verdict, number>> {
  /** Of those, the ones that this gateway has stored and no check has met yet. */
  readonly storedSince: number;
}

export interface EndangeredFile {
  /** Null for one that no check has met yet. */
  readonly path: string | null;
  readonly storageIndex: string;
  readonly state: Verdict;
  /** How many it can lose. Both are -1 if it is lost. */
  readonly servers: number;
  readonly zones: number;
}

export interface TroubledServer {
  readonly name: string;
  readonly zone: string | null;
  readonly trouble: typeof TROUBLES[number];
  /** For one that is down. */
  readonly since?: number;
  /** For one that is nearly full. */
  readonly availableBytes?: number;
}

export interface Concern {
  /** The best that the answer can be while it lasts. */
  readonly verdict: OverallVerdict;
  /** It names no file and no alias. */
  readonly text: string;
  /** What to do. It may name an alias. */
  readonly step?: string;
}

/** For a listener that others may reach. */
export function withoutNames(assessment: Assessment): Assessment {
  const concerns = assessment.concerns.map(({ verdict, text }) => ({ verdict, text }));
  return {
    ...assessment,
    ...unattendedWithoutNames(assessment),
    nearest: [],
    problems: [],
    concerns,
  };
}

/** `expected` is the number of files that were known before. */
export type RefreshEvent =
  | { readonly type: "progress"; readonly checked: number; readonly expected: number }
  | { readonly type: "assessment"; readonly assessment: Assessment };
