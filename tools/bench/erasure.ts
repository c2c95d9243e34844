// Our kernel against zfec, encoding the same segment on one core.

import { createHash, randomBytes } from "node:crypto";
import { encodeParity } from "../../core/erasure/code.ts";
import { peerProgram } from "../grid/peer.ts";
import { runOk } from "../grid/process.ts";
import { SHARES } from "./grids.ts";
import { alternate, type Context, MIB, type Result, timed } from "./group.ts";

const FULL = { segments: 256, rounds: 5 };
const QUICK = { segments: 16, rounds: 1 };
const GOAL = 5;
/** That of a default segment, which is 1 MiB rounded up to a whole number of blocks. */
const BLOCK_SIZE = Math.ceil(MIB / SHARES.needed);

const ZFEC = `
import hashlib, sys, time, zfec
needed, total, segments = map(int, sys.argv[1:])
segment = sys.stdin.buffer.read()
size = len(segment) // needed
primary = tuple(segment[i * size:(i + 1) * size] for i in range(needed))
encoder, wanted = zfec.Encoder(needed, total), tuple(range(needed, total))
started = time.perf_counter()
for _ in range(segments):
    parity = encoder.encode(primary, wanted)
print(time.perf_counter() - started, hashlib.sha256(b"".join(parity)).hexdigest())
`;

interface Encoding {
  readonly seconds: number;
  /** Of the parity blocks, in order. */
  readonly digest: string;
}

export async function erasure({ quick, grids }: Context): Promise<Result[]> {
  const { segments, rounds } = quick ? QUICK : FULL;
  await grids.rest();
  const segment = new Uint8Array(randomBytes(BLOCK_SIZE * SHARES.needed));
  const digests = new Set<string>();
  const samples = await alternate(rounds, async (by) => {
    const { seconds, digest } = await (by === "ours" ? byKernel : byZfec)(segment, segments);
    if (digests.add(digest).size > 1) throw new Error("our parity blocks differ from zfec's");
    return segments * segment.length / MIB / seconds;
  });
  const name = `${SHARES.needed}-of-${SHARES.total} encoding`;
  return [{ name, unit: "MiB/s", samples, goal: GOAL }];
}

async function byKernel(segment: Uint8Array, segments: number): Promise<Encoding> {
  const parity = new Uint8Array(BLOCK_SIZE * (SHARES.total - SHARES.needed));
  const [primaryBlocks, parityBlocks] = [blocksOf(segment), blocksOf(parity)];
  const [, seconds] = await timed(() => {
    for (let i = 0; i < segments; i++) encodeParity(primaryBlocks, parityBlocks);
  });
  return { seconds, digest: createHash("sha256").update(parity).digest("hex") };
}

async function byZfec(segment: Uint8Array, segments: number): Promise<Encoding> {
  const args = [SHARES.needed, SHARES.total, segments].map(String);
  const { text } = await runOk([await peerProgram("python"), "-c", ZFEC, ...args], {
    stdin: segment,
    // The allocator settings of our executable, or zfec's time would include page faults.
    env: { MALLOC_MMAP_THRESHOLD_: String(32 * MIB), MALLOC_TRIM_THRESHOLD_: String(16 * MIB) },
  });
  const [seconds, digest] = text.trim().split(" ");
  return { seconds: Number(seconds), digest };
}

function blocksOf(bytes: Uint8Array): Uint8Array[] {
  return Array.from(
    { length: bytes.length / BLOCK_SIZE },
    (_, i) => bytes.subarray(i * BLOCK_SIZE, (i + 1) * BLOCK_SIZE),
  );
}
