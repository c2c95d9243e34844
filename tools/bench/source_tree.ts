// Local trees to back up. Their sizes are the same in every run, and their bytes are random.

import { randomFillSync } from "node:crypto";
import { join } from "node:path";
import { runOk } from "../grid/process.ts";

const FILES_PER_DIRECTORY = 20;
const DIRECTORIES_PER_DIRECTORY = 16;

/** Of each 1,000 files, how many have from one size to the other. */
export type Mix = readonly (readonly [count: number, least: number, most: number])[];

/** As in a home directory of source code and documents: most files small, most bytes in a few. */
export const HOME: Mix = [
  [50, 1, 55],
  [250, 56, 1_000],
  [400, 1_000, 10_000],
  [240, 10_000, 100_000],
  [55, 100_000, 1_000_000],
  [5, 1_000_000, 10_000_000],
];

/** Gives the bytes written. */
export function writeTree(top: string, files: number, mix: Mix): number {
  const sizes = mix.flatMap(([count, least, most]) =>
    Array.from({ length: count }, (_, i) => Math.round(least * (most / least) ** (i / count)))
  );
  let bytes = 0;
  for (let i = 0; i < files; i++) {
    const number = Math.floor(i / FILES_PER_DIRECTORY);
    const folder = join(top, `d${Math.floor(number / DIRECTORIES_PER_DIRECTORY)}`, `d${number}`);
    if (i % FILES_PER_DIRECTORY === 0) Deno.mkdirSync(folder, { recursive: true });
    // The stride has no factor in common with 1,000, so each directory gets files of all sorts.
    const content = randomFillSync(new Uint8Array(sizes[i * 377 % sizes.length]));
    Deno.writeFileSync(join(folder, `f${i}`), content);
    bytes += content.length;
  }
  return bytes;
}

/** In content, names, kinds, modes and times. */
export async function requireSameTrees(original: string, copy: string): Promise<void> {
  await runOk(["diff", "--recursive", "--brief", original, copy], { timeout: Infinity });
  const [wanted, found] = await Promise.all([original, copy].map(async (top) => {
    const { text } = await runOk(["find", top, "-mindepth", "1", "-printf", "%P %y %m %T@\\n"]);
    return text.split("\n").sort().join("\n");
  }));
  if (wanted !== found) throw new Error(`${copy} has other modes or times than were backed up`);
}
