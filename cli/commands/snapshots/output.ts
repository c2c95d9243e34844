// What the commands about snapshots print alike.

import { asciiJson } from "../../../base/ascii_json.ts";
import { percentEncoded, spelledOut } from "../../../base/byte_names.ts";
import { printable, STEERING } from "../../../base/printable.ts";
import { redact } from "../../../core/redact.ts";
import { snapshotNameAt } from "../../../node/backup/dates.ts";
import { secondsOf } from "../../../node/backup/format.ts";
import type { Version } from "../../../node/backup/history/aspects.ts";
import type { Unreadable } from "../../../node/backup/history/reader.ts";
import { print } from "../../terminal/print.ts";
import type { RunProgress } from "../../terminal/run_progress.ts";

/** The last second that a snapshot's name can tell. */
const LAST_SECOND = 253_402_300_799;

export function jsonOf(value: unknown): string {
  return asciiJson(JSON.stringify(value, null, 1));
}

/** Prints what is found as it is found: as lines, or as one JSON object with a list under `key`. */
export class Findings {
  count = 0;
  readonly unreadable: Unreadable[] = [];
  readonly #progress: RunProgress;
  readonly #key?: string;

  constructor(progress: RunProgress, key: string | undefined) {
    this.#progress = progress;
    this.#key = key;
  }

  async add(lines: () => string[], json: () => unknown): Promise<void> {
    this.#progress.aside(() => {});
    const before = this.count++ === 0 ? `{"${this.#key}":[` : ",";
    await print(this.#key ? before + asciiJson(JSON.stringify(json())) : lines());
  }

  addUnreadable(one: Unreadable): void {
    this.unreadable.push(one);
    this.#progress.warn(unreadableLine(one));
  }

  /** `fields` go into the JSON. */
  async end(fields: object): Promise<void> {
    this.#progress[Symbol.dispose]();
    if (!this.#key) return;
    const rest = { ...fields, unreadable: this.unreadable.map(unreadableJson) };
    const before = this.count === 0 ? `{"${this.#key}":[` : "";
    await print(`${before}],${asciiJson(JSON.stringify(rest)).slice(1)}`);
  }
}

/** One line, which no other text gives: in quotes, `\x` starts a byte and `\u` a character. */
export function shown(text: string): string {
  if (text.isWellFormed() && printable(text) === text && !/^[" ]| $/.test(text)) return text;
  const escaped = text.replace(/["\\]/g, "\\$&")
    .replace(STEERING, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return `"${spelledOut(escaped)}"`;
}

export function shownPath(path: readonly string[], isDirectory = false): string {
  return shown(joined(path) + (isDirectory ? "/" : ""));
}

/** Many readers of JSON refuse a lone surrogate, so bytes that are not UTF-8 get a field of their own. */
export function textJson(key: string, text: string | undefined): Record<string, string> {
  if (text === undefined) return {};
  if (text.isWellFormed()) return { [key]: text };
  return { [key]: text.toWellFormed(), [`${key}Encoded`]: percentEncoded(text) };
}

export function pathJson(path: readonly string[]): Record<string, string> {
  return textJson("path", joined(path));
}

export function versionJson({ entry, saved }: Version): Record<string, unknown> {
  const { kind, size, mode, uid, gid, mtime, target } = saved;
  return {
    kind,
    size,
    mode: mode?.toString(8).padStart(4, "0"),
    uid,
    gid,
    mtime: mtime === undefined ? undefined : secondsOf(mtime),
    ...textJson("target", target),
    cap: kind === "file" || kind === "directory" ? entry.readCap : undefined,
  };
}

export function unreadableLine({ snapshot, path, error }: Unreadable): string {
  const what = snapshot
    ? `read ${shownPath(path)} in ${shown(snapshot)}`
    : `compare ${shownPath(path)}`;
  return redact(`tahoe: cannot ${what}: ${printable(error.message)}`);
}

export function unreadableJson({ snapshot, path, error }: Unreadable): Record<string, unknown> {
  return { snapshot, ...pathJson(path), error: redact(error.message) };
}

export function otherNameLine(name: string): string {
  return `${shown(name)}  not a snapshot that a backup made`;
}

export function timeOf(seconds: number): string {
  return seconds >= 0 && seconds <= LAST_SECOND ? snapshotNameAt(1000 * seconds) : `@${seconds}`;
}

/** In columns, of which the first and the last begin at the left. */
export function aligned(rows: readonly (readonly string[])[]): string[] {
  const widths = (rows[0] ?? []).map((_, i) =>
    rows.reduce((most, row) => Math.max(most, row[i].length), 0)
  );
  return rows.map((row) =>
    row.map((cell, i) =>
      i === 0 || i === row.length - 1 ? cell.padEnd(widths[i]) : cell.padStart(widths[i])
    ).join("  ").trimEnd()
  );
}

function joined(path: readonly string[]): string {
  return path.join("/") || ".";
}
