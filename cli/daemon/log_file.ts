// The files that a node logs to. Those of --eliot-destination are rotated.

import { dirname } from "node:path";
import { isUnwritable } from "../../base/system/durable.ts";
import { type Sink, writeAll } from "../../base/bytes.ts";
import { messageOf, TahoeError, unlessMissing } from "../../base/errors.ts";
import { absolutePath } from "../places/local_path.ts";
import { quoted } from "../../base/quoting.ts";

const DESTINATION_FORM = "file:PATH[,rotate_length=BYTES][,max_rotated_files=COUNT]";
const NEWLINE = 0x0a;

interface Destination {
  /** `-` is stdout. */
  readonly path: string;
  /** 0 never rotates. */
  readonly rotateLength: number;
  readonly maxRotatedFiles: number;
}

export function parseDestination(text: string): Destination {
  const invalid = (reason: string): TahoeError =>
    new TahoeError("usage", `invalid --eliot-destination ${quoted(text)}: ${reason}`, {
      hint: `the form is ${DESTINATION_FORM}`,
    });
  if (!text.startsWith("file:")) throw invalid("it must start with file:");
  const [path, ...settings] = text.slice("file:".length).split(",");
  if (!path) throw invalid("the path is empty");
  const values = { rotate_length: 2 ** 30, max_rotated_files: 10 };
  for (const setting of settings) {
    const [, name, value] = /^(rotate_length|max_rotated_files)=(.*)$/s.exec(setting) ?? [];
    if (!name) throw invalid(`${quoted(setting)} is not a setting`);
    if (!/^\d{1,15}$/.test(value)) throw invalid(`${name} must be a whole number`);
    values[name as keyof typeof values] = Number(value);
  }
  return {
    path: path === "-" ? path : absolutePath(path),
    rotateLength: values.rotate_length,
    maxRotatedFiles: values.max_rotated_files,
  };
}

/** The same flags, for a process that runs in another directory. */
export function destinationFlags(descriptions: readonly string[] = []): string[] {
  return descriptions.map(parseDestination).map(({ path, rotateLength, maxRotatedFiles }) =>
    `--eliot-destination=file:${path},rotate_length=${rotateLength},max_rotated_files=${maxRotatedFiles}`
  );
}

/** PATH.1 is the newest of the old files. A line is never split between two. One write at a time. */
export class RotatingFile implements Disposable {
  readonly #destination: Destination;
  #file: Deno.FsFile;
  #size: number;
  /** A device or a pipe is never renamed. */
  readonly #limit: number;

  private constructor(destination: Destination, file: Deno.FsFile, info: Deno.FileInfo) {
    this.#destination = destination;
    this.#file = file;
    this.#size = info.size;
    this.#limit = info.isFile && destination.rotateLength || Infinity;
  }

  static async open(destination: Destination): Promise<RotatingFile> {
    const file = await openLog(destination.path, { makeDirectory: true });
    return new RotatingFile(destination, file, await file.stat());
  }

  /** Takes the lines up to the one that fills the file. */
  async write(lines: Uint8Array): Promise<number> {
    // A file that is too long is better than a lost line. It is tried again after as much more.
    if (this.#size >= this.#limit) await this.#rotate().catch(() => {}).then(() => this.#size = 0);
    const end = lines.indexOf(NEWLINE, this.#limit - this.#size - 1) + 1 || lines.length;
    await writeAll(this.#file, lines.subarray(0, end));
    this.#size += end;
    return end;
  }

  [Symbol.dispose](): void {
    this.#file.close();
  }

  async #rotate(): Promise<void> {
    const { path, maxRotatedFiles } = this.#destination;
    const nameOf = (age: number): string => age === 0 ? path : `${path}.${age}`;
    let free = 0;
    while (free < maxRotatedFiles && await Deno.lstat(nameOf(free)).catch(unlessMissing)) free++;
    if (maxRotatedFiles === 0) return await this.#file.truncate();
    for (let age = free; age > 0; age--) await Deno.rename(nameOf(age - 1), nameOf(age));
    const next = await openLog(path);
    this.#file.close();
    this.#file = next;
  }
}

/** A log file whose lines go to `spare` for as long as its disk is full or read-only. */
export async function sparingLog(open: () => Promise<Sink>, spare?: Sink): Promise<Sink> {
  let file = await open().catch((error) => {
    if (!isUnwritable(error)) throw error;
  });
  return {
    async write(lines) {
      try {
        return await (file ??= await open()).write(lines);
      } catch (error) {
        if (!spare || !isUnwritable(error)) throw error;
        return await spare.write(lines);
      }
    },
  };
}

/** To append to. */
export async function openLog(
  path: string,
  { read = false, makeDirectory = false } = {},
): Promise<Deno.FsFile> {
  try {
    if (makeDirectory) await Deno.mkdir(dirname(path), { recursive: true });
    return await Deno.open(path, { read, append: true, create: true, mode: 0o600 });
  } catch (cause) {
    throw new TahoeError("io", `cannot write the log to ${path}: ${messageOf(cause)}`, { cause });
  }
}
