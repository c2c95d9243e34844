// The digests of the files that `apply` last wrote. They tell a hand edit from an older version.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { readIfPresent } from "../files/node_files.ts";
import { soleValueOf } from "../syntax/source.ts";

export const RECORD_FILE = "private/applied.sha256";

export function digestOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** A line that is damaged is passed over, which costs only one backup more. */
export async function readRecord(directory: string): Promise<Map<string, string>> {
  const text = soleValueOf(await readIfPresent(join(directory, RECORD_FILE)) ?? new Uint8Array());
  const lines = text.matchAll(/^([0-9a-f]{64}) {2}(.+)$/gm);
  return new Map(lines.map(([, digest, name]) => [name, digest]));
}

/** As `sha256sum` writes it. */
export function formatRecord(digests: ReadonlyMap<string, string>): string {
  return [...digests].map(([name, digest]) => `${digest}  ${name}\n`).join("");
}
