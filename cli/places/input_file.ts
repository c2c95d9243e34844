// Reads content to store. A file that changes meanwhile is an error, never a mix of two versions.

import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Content } from "../../node/tree/tree.ts";
import { stdin } from "../terminal/stdio.ts";
import { printable } from "../../base/printable.ts";

const PIECE_BYTES = 512 * 1024;

export interface Input {
  /** If it is known. */
  readonly length?: number;
  readonly pieces: Content;
}

interface Reader {
  readonly name: string;
  read(buffer: Uint8Array): Promise<number | null>;
  stat(): Promise<Deno.FileInfo | undefined>;
}

export async function openFile(path: string): Promise<Input & Disposable> {
  const name = printable(path);
  const file = await Deno.open(path).catch(cannotRead(name));
  try {
    const before = await file.stat();
    if (before.isDirectory) throw new TahoeError("usage", `cannot read ${name}: it is a directory`);
    // The files of /proc and /sys take no blocks, and their sizes mean nothing.
    const length = before.isFile && before.blocks !== 0 ? before.size : undefined;
    const input: Reader = { name, read: (buffer) => file.read(buffer), stat: () => file.stat() };
    return {
      length,
      pieces: piecesOf(input, before, length),
      [Symbol.dispose]: () => file.close(),
    };
  } catch (error) {
    file.close();
    throw error;
  }
}

export async function openStdin(): Promise<Input & Disposable> {
  const stat = (): Promise<Deno.FileInfo | undefined> =>
    Deno.stat("/dev/stdin").catch(() => undefined);
  const input: Reader = { name: "stdin", read: stdin.read, stat };
  return { pieces: piecesOf(input, await stat()), [Symbol.dispose]() {} };
}

/** The checks come before the last piece, so the gateway never has the whole of a bad request. */
async function* piecesOf(
  input: Reader,
  before?: Deno.FileInfo,
  length?: number,
): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(Math.min(PIECE_BYTES, (length ?? Infinity) + 1));
  let total = 0;
  while (true) {
    const count = await input.read(buffer).catch(cannotRead(input.name));
    total += count ?? 0;
    const last = count === null || total >= (length ?? Infinity);
    if (last && before?.isFile) {
      const after = await input.stat();
      const same = after?.size === before.size &&
        after.mtime?.getTime() === before.mtime?.getTime();
      if (!same || total !== (length ?? total)) {
        throw new TahoeError(
          "conflict",
          `cannot store ${input.name}: it changed while being read`,
          {
            hint: "try again when nothing is writing to it, or store a copy",
          },
        );
      }
    }
    if (count) yield buffer.subarray(0, count);
    if (last) return;
  }
}

function cannotRead(name: string): (cause: unknown) => never {
  return (cause) => {
    throw new TahoeError("io", `cannot read ${name}: ${messageOf(cause)}`, { cause });
  };
}
