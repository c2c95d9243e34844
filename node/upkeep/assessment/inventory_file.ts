// The inventory on disk: a heading, then a line of JSON for each change, where a later line replaces
// an earlier. It is rewritten after each complete check. It holds paths, and no cap.

import { utf8 } from "../../../base/bytes.ts";
import { messageOf, systemCodeOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { replaceFile } from "../../../base/system/durable.ts";
import { Turns } from "../../../base/turns.ts";
import { linesOf } from "../../tree/web/lines.ts";
import { isSpread } from "./spread.ts";

const HEADING = JSON.stringify({ version: 1 });
const PIECE_LENGTH = 256 * 1024;

/** Of a walk that checked every file that it could reach. */
export interface CheckSummary {
  readonly startedAt: number;
  /** The storage indexes of the roots that it walked, in base32. */
  readonly roots: readonly string[];
  /** What it could not read or check. */
  readonly unread: readonly string[];
  /** The leases that were refused. */
  readonly unleased: readonly string[];
  /** The units of the servers that did not answer for every file. */
  readonly missedBy: readonly string[];
  /** The size of the shares that it saw, by the number of their server. */
  readonly heldBytes: Readonly<Record<number, number>>;
  /** How many files it left out for the blacklist. */
  readonly blacklisted?: number;
}

export type Line =
  | readonly ["server", number: number, unit: string, name: string]
  | readonly ["file", index: string, spread: string, leasedAt: number, path: string, string[]]
  | readonly ["emptied", server: number]
  | readonly ["check", CheckSummary];

export class InventoryFile {
  readonly #path: string;
  readonly #log: Log;
  readonly #turns = new Turns();
  #unsaved: Line[] = [];
  /** Otherwise nothing may be added until it has been rewritten. */
  #isWhole = false;

  constructor(path: string, log: Log) {
    this.#path = path;
    this.#log = log;
  }

  /** False if some of it was lost. `take` says whether a line made sense. */
  async read(take: (line: Line) => boolean): Promise<boolean> {
    let [count, bad] = [0, 0];
    try {
      for await (const lines of linesOf((await Deno.open(this.#path)).readable)) {
        for (const text of lines) {
          if (count++ > 0) bad += Number(!takes(text, take));
          else if (text !== HEADING) throw new Error("it is damaged, or is from a later release");
        }
      }
      if (bad > 0) throw new Error(`${bad} of its lines are torn or damaged`);
      this.#isWhole = count > 0;
    } catch (error) {
      if (systemCodeOf(error) !== "ENOENT") {
        this.#log("warning", `cannot read ${this.#path}: ${messageOf(error)}`);
      }
    }
    return this.#isWhole;
  }

  /** Lines that come during a write all go out with the next. */
  append(line: Line): void {
    if (this.#unsaved.push(line) > 1) return;
    this.#write(async () => {
      const text = this.#unsaved.splice(0).map(formatLine).join("");
      if (!this.#isWhole) return;
      await Deno.writeTextFile(this.#path, text, { append: true, create: false });
    });
  }

  /** What changes while `lines` are read is appended after them. */
  replace(lines: () => Iterable<Line>): Promise<void> {
    return this.#write(async () => {
      await replaceFile(this.#path, piecesOf(lines()), 0o600);
      this.#isWhole = true;
    });
  }

  saved(): Promise<void> {
    return this.#turns.take(() => {});
  }

  #write(write: () => Promise<void>): Promise<void> {
    return this.#turns.take(() =>
      write().catch(async (error) => {
        this.#isWhole = false;
        this.#log("warning", `cannot write ${this.#path}: ${messageOf(error)}`);
        // After a restart, it would pass for the latest news.
        await Deno.remove(this.#path).catch(() => {});
      })
    );
  }
}

function* piecesOf(lines: Iterable<Line>): Generator<Uint8Array> {
  let text = HEADING;
  for (const line of lines) {
    text += formatLine(line);
    if (text.length < PIECE_LENGTH) continue;
    yield utf8(text);
    text = "";
  }
  yield utf8(text);
}

function formatLine(line: Line): string {
  return `\n${JSON.stringify(line)}`;
}

function takes(text: string, take: (line: Line) => boolean): boolean {
  try {
    const line: Line = JSON.parse(text);
    return isLine(line) && take(line);
  } catch {
    return false;
  }
}

function isLine(line: Line): boolean {
  const areText = (values: readonly unknown[]): boolean =>
    Array.isArray(values) && values.every((value) => typeof value === "string");
  switch (line[0]) {
    case "server":
      return Number.isInteger(line[1]) && areText([line[2], line[3]]);
    case "file":
      return [[line[1], line[4]], line[5]].every(areText) && isSpread(line[2]) &&
        line[3] === line[3] >>> 0;
    case "emptied":
      return Number.isInteger(line[1]);
    case "check": {
      const { startedAt, roots, unread, unleased, missedBy, heldBytes, blacklisted = 0 } = line[1];
      return [roots, unread, unleased, missedBy].every(areText) &&
        [startedAt, blacklisted, ...Object.values(heldBytes)].every(Number.isFinite);
    }
    default:
      return false;
  }
}
