// What a gateway remembers of one scheduled backup across a restart.

import { dirname } from "node:path";
import { fileFailure, messageOf, unlessMissing } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { replaceFile } from "../../../base/system/durable.ts";

const VERSION = 1;
const MAX_BYTES = 1 << 20;

/** Times are in milliseconds. */
export interface History {
  /** A hash of the source and the target, of which alone the rest is true. */
  readonly subject?: string;
  readonly last?: Attempt;
  readonly complete?: Completion;
}

export interface Attempt {
  readonly result: "complete" | "incomplete" | "failed";
  readonly startedAt: number;
  /** For one that is complete, why retention failed. */
  readonly problems: readonly string[];
}

export interface Completion {
  readonly startedAt: number;
  readonly milliseconds: number;
  readonly files: number;
  readonly bytes: number;
}

/** Without it a backup only runs early, so a file that cannot be used is passed over. */
export async function readHistory(path: string, log: Log): Promise<History> {
  try {
    const info = await Deno.stat(path).catch(unlessMissing);
    if (!info) return {};
    const history = info.size <= MAX_BYTES && parseHistory(await Deno.readTextFile(path));
    if (history) return history;
    throw new Error("it is damaged, or is from a later release");
  } catch (error) {
    log("warning", `cannot use ${path}, so that backup runs now: ${messageOf(error)}`);
    return {};
  }
}

export function parseHistory(text: string): History | undefined {
  try {
    const { version, subject, last, complete } = JSON.parse(text);
    const { result, startedAt, problems } = last as Attempt;
    const done = complete as Completion | undefined;
    const numbers = done === undefined
      ? []
      : [done.startedAt, done.milliseconds, done.files, done.bytes];
    const results = ["incomplete", "failed", ...done ? ["complete"] : []];
    const isValid = version === VERSION && results.includes(result) && Array.isArray(problems) &&
      [subject ?? "", ...problems].every((text) => typeof text === "string") &&
      [startedAt, ...numbers].every((number) => Number.isFinite(number) && number >= 0);
    return isValid ? { subject, last: { result, startedAt, problems }, complete: done } : undefined;
  } catch {
    return undefined;
  }
}

export function writeHistory(path: string, history: History): Promise<void> {
  return writePrivate(path, `${JSON.stringify({ version: VERSION, ...history })}\n`);
}

export async function writePrivate(path: string, text: string): Promise<void> {
  try {
    await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await replaceFile(path, text, 0o600);
  } catch (cause) {
    throw fileFailure(`write ${path}`, cause);
  }
}
