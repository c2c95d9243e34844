// `deno task vectors`: writes fixtures/chk_vectors.json, with the caps that Python Tahoe-LAFS gives.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { ROOT } from "./checkout.ts";
import { peerProgram } from "./grid/peer.ts";
import { runOk } from "./grid/process.ts";

const KIB = 1024;
const MIB = 1024 * KIB;
/** Shares needed and in all: the default, the extremes, and each side of a power of two. */
const SHAPES = [[1, 1], [1, 4], [2, 3], [3, 10], [5, 5], [7, 16], [8, 17], [64, 129], [256, 256]];

/** Lengths at which padding, the last segment or the depth of the hash trees changes. */
function lengthsFor(k: number, maxSegmentSize: number): number[] {
  const segment = Math.ceil(maxSegmentSize / k) * k;
  return [56, segment - 1, segment, segment + 1, 2 * segment, 4 * segment + k + 1];
}

function base64For(label: string, length: number): string {
  return createHash("sha512").update(label).digest().subarray(0, length).toString("base64");
}

const cases = SHAPES.flatMap(([k, n]) =>
  (k === 3 ? [1000, 128 * KIB, MIB] : [1000, 128 * KIB]).flatMap((maxSegmentSize) =>
    lengthsFor(k, maxSegmentSize).map((length) => ({ length, k, n, maxSegmentSize }))
  )
).map((shape, i) => ({
  convergence: base64For(`convergence ${i}`, i % 2 === 0 ? 32 : 16),
  // The content is this, repeated. A prime length keeps its blocks from being alike.
  seed: base64For(`seed ${i}`, 13),
  ...shape,
}));
const script = join(import.meta.dirname!, "chk_vectors.py");
const { text } = await runOk([await peerProgram("python"), script], {
  stdin: JSON.stringify(cases),
});
const caps: string[] = JSON.parse(text);
const lines = cases.map((one, i) => JSON.stringify({ ...one, cap: caps[i] }));
await Deno.writeTextFile(join(ROOT, "fixtures/chk_vectors.json"), `[\n${lines.join(",\n")}\n]\n`);
