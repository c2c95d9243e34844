// What upkeep has found so far, kept so that a restart neither repeats a round nor skips one.
//
// The file is JSON lines: a heading, then one line for each finding, where a later line for a file
// replaces an earlier. It holds no cap. Losing it, or its end, only costs checks that are done again.

import { replaceFile } from "../../config/durable.ts";
import { systemCodeOf } from "../../core/errors.ts";
import { Turns } from "../../core/turns.ts";

const FORMAT_VERSION = 1;
/** Of problems, and of unhealthy files, in a report. */
export const MAX_LISTED = 100;

export interface Finding {
  /** The storage index in base32. */
  readonly index: string;
  readonly state: "healthy" | "degraded" | "lost";
  /** How many more servers it can lose. */
  readonly margin: number;
  /** These two are kept only for a file that is not healthy. */
  readonly path?: string;
  readonly isDamaged?: boolean;
  readonly wasRepaired?: boolean;
}

export interface Report {
  readonly startedAt: number;
  readonly finishedAt?: number;
  readonly healthy: number;
  readonly degraded: number;
  readonly lost: number;
  readonly repaired: number;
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
}

export class Journal {
  readonly findings: Map<string, Finding> = new Map();
  readonly #path?: string;
  readonly #turns = new Turns();
  #heading: Heading = { version: FORMAT_VERSION, round: 0, startedAt: 0, isOpen: false };

  /** Without a path, it is kept in memory only. */
  constructor(path?: string) {
    this.#path = path;
  }

  static async open(path: string): Promise<Journal> {
    const journal = new Journal(path);
    const text = await Deno.readTextFile(path).catch((error) => {
      if (systemCodeOf(error) !== "ENOENT") throw error;
      return "";
    });
    const [heading, ...findings] = text.split("\n").map(parseLine);
    if (!isHeading(heading)) return journal;
    journal.#heading = heading;
    for (const finding of findings.filter(isFinding)) journal.findings.set(finding.index, finding);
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

  begin(startedAt: number): Promise<void> {
    return this.#restart({ ...this.#heading, round: this.round + 1, startedAt, isOpen: true });
  }

  async record(finding: Finding): Promise<Finding> {
    this.findings.set(finding.index, finding);
    const path = this.#path;
    // The line break comes first, so that a line torn by a crash spoils no other.
    const line = `\n${JSON.stringify(finding)}`;
    if (path) {
      await this.#turns.take(() => Deno.writeTextFile(path, line, { append: true, mode: 0o600 }));
    }
    return finding;
  }

  finish(last: Report): Promise<void> {
    return this.#restart({ ...this.#heading, isOpen: false, last });
  }

  async #restart(heading: Heading): Promise<void> {
    const path = this.#path;
    if (path) await this.#turns.take(() => replaceFile(path, JSON.stringify(heading), 0o600));
    this.#heading = heading;
    this.findings.clear();
  }
}

export function reportOf(journal: Journal, problems: readonly string[]): Report {
  if (!journal.isOpen && journal.last) return journal.last;
  const counts = { healthy: 0, degraded: 0, lost: 0, repaired: 0 };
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
  const { version, round, startedAt, last } = (value ?? {}) as Partial<Heading>;
  const isReport = !last || (Array.isArray(last.problems) && Array.isArray(last.unhealthy) &&
    [last.startedAt, last.finishedAt, last.lost].every(Number.isFinite));
  return version === FORMAT_VERSION && Number.isInteger(round) && Number.isFinite(startedAt) &&
    isReport;
}

function isFinding(value: unknown): value is Finding {
  const { index, state, margin } = (value ?? {}) as Partial<Finding>;
  return typeof index === "string" && Number.isInteger(margin) &&
    ["healthy", "degraded", "lost"].includes(state!);
}
