// A folder that a release wrote, as one JSON file: git keeps neither modes nor empty directories,
// and would obey the .gitignore files in it.

import { isUtf8 } from "node:buffer";
import { join } from "node:path";
import { textOf } from "../../base/bytes.ts";
import { ROOT } from "../checkout.ts";

export const RECORDINGS: string = join(ROOT, "fixtures/released");
/** Stands for the folder in which the recording was made, where the backup cache names it. */
export const RECORDED_FOLDER = "/recorded";
export const SERVERS = ["s1", "s2", "s3", "attic"];

export interface ShareOnServer {
  readonly cap: string;
  readonly server: string;
  readonly storageIndex: string;
  readonly shareNumber: number;
}

/** What a test may expect of the recorded files. */
export interface Facts {
  /** In milliseconds since 1970. */
  readonly endedAt: number;
  readonly ports: readonly number[];
  /** The SHA-256 of each file's content, by its path on the grid. */
  readonly digests: Readonly<Record<string, string>>;
  readonly quarantined: ShareOnServer;
  /** Known to upkeep. The mutable one is linked by its read cap, so upkeep cannot mend it. */
  readonly corrupt: { readonly immutable: ShareOnServer; readonly mutable: ShareOnServer };
  /** In seconds since 1970. */
  readonly openRoundStarted: number;
}

/** With no content, it is a directory. */
interface Entry {
  readonly mode: string;
  readonly text?: string;
  readonly base64?: string;
}

export interface Recording {
  readonly facts: Facts;
  /** By path, each directory before what is in it. */
  readonly entries: Readonly<Record<string, Entry>>;
}

export function pack(folder: string, under = ""): Recording["entries"] {
  const entries: Record<string, Entry> = {};
  for (const name of [...Deno.readDirSync(join(folder, under))].map(({ name }) => name).sort()) {
    const path = join(under, name);
    const info = Deno.statSync(join(folder, path));
    const mode = (info.mode! & 0o777).toString(8);
    if (info.isDirectory) {
      Object.assign(entries, { [path]: { mode } }, pack(folder, path));
      continue;
    }
    const bytes = Deno.readFileSync(join(folder, path));
    entries[path] = isUtf8(bytes) && !bytes.includes(0)
      ? { mode, text: textOf(bytes) }
      : { mode, base64: bytes.toBase64() };
  }
  return entries;
}

export function unpack(
  entries: Recording["entries"],
  folder: string,
  rewrite: (text: string, path: string) => string = (text) => text,
): void {
  for (const [path, { mode, text, base64 }] of Object.entries(entries)) {
    const target = join(folder, path);
    if (text !== undefined) Deno.writeTextFileSync(target, rewrite(text, path));
    else if (base64 !== undefined) Deno.writeFileSync(target, Uint8Array.fromBase64(base64));
    else Deno.mkdirSync(target);
    Deno.chmodSync(target, parseInt(mode, 8));
  }
}
