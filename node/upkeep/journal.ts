// What upkeep has found so far, kept so that a restart neither repeats a round nor skips one.
//
// The file is JSON lines: a heading, then one line for each finding, where a later line for a file
// replaces an earlier. It holds no cap. Losing it, or its end, only costs checks that are done again,
// so a disk that fails is complained of and does not stop the renewal of leases.

import { replaceFile } from "../../base/system/durable.ts";
import { messageOf, systemCodeOf } from "../../base/errors.ts";
import { type Log, NO_LOG } from "../../base/log.ts";
import { Turns } from "../../base/turns.ts";
import type { Verdict } from "./health.ts";

const FORMAT_VERSION = 1;
/** Of problems, and of unhealthy files, in a report. */
export const MAX_LISTED = 100;

export interface Finding {
  /** The storage index in base32. */
  readonly index: string;
  readonly state: Verdict;
  /** How many more servers it can lose. */
  readonly margin: number;
  /** Kept only for a file that is not healthy. */
  readonly path?: string;
  /** See `oldSuspects`. */
  readonly suspects?: readonly string[];
  /** How many corrupt shares it has now. */
  readonly corrupt?: number;
  /** A server did not renew its lease, so a resumed round asks again. */
  readonly isUnleased?: boolean;
  /** It is this round's turn to verify it, and that is still to be done. */
  readonly isUnverified?: boolean;
  readonly wasRepaired?: boolean;
}

export interface Report {
  readonly startedAt: number;
  readonly finishedAt?: number;
  readonly healthy: number;
  readonly degraded: number;
  readonly lost: number;
  readonly repaired: number;
  readonly corruptShares: number;
  /** Of the file that is nearest to loss and not lost. */
  readonly worstMargin?: number;
  /** The nearest to loss first. */
  readonly unhealthy: readonly Finding[];
  readonly problems: readonly string[];
}

interface Heading {
  readonly version: number;
  readonly round: number;
  readonly startedAt: number;
  readonly isOpen: boolean;
  readonly last?: Report;
  /** See `oldSuspects`. */
  readonly suspects: Readonly<Record<string, readonly string[]>>;
}

export class Journal {
  readonly findings: Map<string, Finding> = new Map();
  readonly #path?: string;
  readonly #turns = new Turns();
  readonly #log: Log;
  #heading: Heading = {
    version: FORMAT_VERSION,
    round: 0,
    startedAt: 0,
    isOpen: false,
    suspects: {},
  };
  /** The file lacks the current heading, so findings must not be added to it. */
  #isBehind = false;
  #corruptShares = 0;

  /** Without a path, it is kept in memory only. */
  constructor(path?: string, log: Log = NO_LOG) {
    this.#log = log;
    this.#path = path;
  }

  static async open(path: string, log: Log = NO_LOG): Promise<Journal> {
    const journal = new Journal(path, log);
    const text = await Deno.readTextFile(path).catch((error) => {
      if (systemCodeOf(error) !== "ENOENT") {
        log("warning", `cannot read ${path}: ${messageOf(error)}`);
      }
      return "";
    });
    const [heading, ...findings] = text.split("\n").map(parseLine);
    if (!isHeading(heading)) return journal;
    journal.#heading = heading;
    for (const finding of findings.filter(isFinding)) journal.#take(finding);
    return journal;
  }

  get round(): number {
    return this.#heading.round;
  }

  get startedAt(): number {
    return this.#heading.startedAt;
  }

  /** Whether a round has begun and not finished. */
  get isOpen(): boolean {
    return this.#heading.isOpen;
  }

  get last(): Report | undefined {
    return this.#heading.last;
  }

  /** Of the findings so far. */
  get corruptShares(): number {
    return this.#corruptShares;
  }

  /** Corrupt shares as `SERVER_ID/NUMBER` by storage index, from a release that had no ledger. */
  get oldSuspects(): Map<string, readonly string[]> {
    const suspects = new Map(Object.entries(this.#heading.suspects));
    for (const { index, suspects: names = [] } of this.findings.values()) {
      suspects.set(index, names);
    }
    return new Map([...suspects].filter(([, names]) => names.length > 0));
  }

  begin(startedAt: number): Promise<void> {
    return this.#restart({ ...this.#heading, round: this.round + 1, startedAt, isOpen: true });
  }

  async record(finding: Finding): Promise<Finding> {
    this.#take(finding);
    // The line break comes first, so that a line torn by a crash spoils no other.
    const line = `\n${JSON.stringify(finding)}`;
    if (!this.#isBehind) {
      await this.#write((path) => Deno.writeTextFile(path, line, { append: true, mode: 0o600 }));
    }
    return finding;
  }

  finish(last: Report): Promise<void> {
    return this.#restart({ ...this.#heading, isOpen: false, last, suspects: {} });
  }

  #take(finding: Finding): void {
    const earlier = this.findings.get(finding.index);
    this.#corruptShares += (finding.corrupt ?? 0) - (earlier?.corrupt ?? 0);
    this.findings.set(finding.index, finding);
  }

  async #restart(heading: Heading): Promise<void> {
    this.#isBehind = false;
    await this.#write((path) => replaceFile(path, JSON.stringify(heading), 0o600));
    this.#heading = heading;
    this.findings.clear();
    this.#corruptShares = 0;
  }

  async #write(write: (path: string) => Promise<void>): Promise<void> {
    const path = this.#path;
    if (!path) return;
    await this.#turns.take(() => write(path)).catch((error) => {
      this.#isBehind = true;
      this.#log("warning", `cannot write ${path}, so a restart repeats work: ${messageOf(error)}`);
    });
  }
}

export function reportOf(journal: Journal, problems: readonly string[]): Report {
  if (!journal.isOpen && journal.last) return journal.last;
  const { corruptShares } = journal;
  const counts = { healthy: 0, degraded: 0, lost: 0, repaired: 0, corruptShares };
  const unhealthy = [];
  let worstMargin: number | undefined;
  for (const finding of journal.findings.values()) {
    counts[finding.state]++;
    if (finding.wasRepaired) counts.repaired++;
    if (finding.state !== "healthy") unhealthy.push(finding);
    if (finding.state !== "lost") worstMargin = Math.min(worstMargin ?? Infinity, finding.margin);
  }
  unhealthy.sort((a, b) => a.margin - b.margin).splice(MAX_LISTED);
  return { startedAt: journal.startedAt, ...counts, worstMargin, unhealthy, problems };
}

function parseLine(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function isHeading(value: unknown): value is Heading {
  const { version, round, startedAt, last, suspects } = (value ?? {}) as Partial<Heading>;
  const isReport = !last || (Array.isArray(last.problems) && Array.isArray(last.unhealthy) &&
    [last.startedAt, last.finishedAt, last.lost].every(Number.isFinite));
  return version === FORMAT_VERSION && Number.isInteger(round) && Number.isFinite(startedAt) &&
    isReport && !!suspects && Object.values(suspects).every(Array.isArray);
}

function isFinding(value: unknown): value is Finding {
  const { index, state, margin, suspects = [] } = (value ?? {}) as Partial<Finding>;
  return typeof index === "string" && Number.isInteger(margin) && Array.isArray(suspects) &&
    ["healthy", "degraded", "lost"].includes(state!);
}
