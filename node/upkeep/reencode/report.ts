// What a re-encoding has done, and what it has to say.

import { TahoeError } from "../../../base/errors.ts";
import type { Shape } from "../../../core/chk/shape.ts";
import { redact } from "../../../core/redact.ts";
import { Prohibited } from "../../tree/blacklist.ts";

/** From where the run began. */
export type Path = readonly string[];

/** What several links lead to counts once. A dry run counts what a real one would do. */
export interface ReencodeTotals {
  /** Stored again and verified, as are `directories`. */
  files: number;
  directories: number;
  /** The size of those, and that of their new shares without the hashes. */
  bytes: number;
  shareBytes: number;
  /** Those of them that an earlier run had stored. */
  resumed: number;
  /** Swapped, in mutable directories. */
  links: number;
  /** In the present encoding already, or literal. */
  skipped: number;
  kept: number;
  failed: number;
}

/** What is `kept` cannot be changed. What has `failed` may yet be, by another run. */
export interface Notice {
  readonly type: "kept" | "failed";
  readonly path: Path;
  readonly reason: string;
}

export type ReencodeEvent =
  | { readonly type: "encoding"; readonly needed: number; readonly total: number }
  | { readonly type: "plan" | "done"; readonly totals: ReencodeTotals }
  | { readonly type: "progress"; readonly bytes: number; readonly totals: ReencodeTotals }
  | Notice;

export const UNKNOWN_CAP = "its cap is of an unknown kind";

/** A failure that is not one file's, and ends the run. */
export class RunFailure extends TahoeError {}

export class Report {
  readonly totals: ReencodeTotals = {
    files: 0,
    directories: 0,
    bytes: 0,
    shareBytes: 0,
    resumed: 0,
    links: 0,
    skipped: 0,
    kept: 0,
    failed: 0,
  };
  /** Those that have not been passed on yet. */
  readonly notices: Notice[] = [];
  /** The part that is done of the files that are under way. */
  bytesUnderWay = 0;

  stored(isDirectory: boolean, { size, needed, total }: Omit<Shape, "segmentSize">): void {
    this.totals[isDirectory ? "directories" : "files"]++;
    this.totals.bytes += size;
    this.totals.shareBytes += total * Math.ceil(size / needed);
  }

  keep(path: Path, reason: string): void {
    this.#note("kept", path, reason);
  }

  fail(path: Path, action: string, error: unknown): void {
    if (!(error instanceof TahoeError) || error instanceof RunFailure) throw error;
    if (error instanceof Prohibited) this.keep(path, "access.blacklist lists it");
    else this.#note("failed", path, `it cannot be ${action}: ${error.message}`);
  }

  #note(type: Notice["type"], path: Path, reason: string): void {
    this.totals[type]++;
    this.notices.push({ type, path: path.map(redact), reason: redact(reason) });
  }
}
