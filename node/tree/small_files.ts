// Reading many small files together, which lets their queries to the servers travel in batches.

import { collect } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { mapInOrder } from "../../base/limiter.ts";
import { rootAt } from "./locations.ts";
import type { Options, Tree } from "./tree.ts";

/** Each is held whole. A larger one costs more to read than its own request does. */
export const MAX_SMALL_FILE_SIZE: number = 256 * 1024;
/** In one call. */
export const MAX_SMALL_FILES = 1024;
/** One is fetched while the other is checked. */
const GROUPS_AT_ONCE = 2;

export function checkSmallFiles(count: number): void {
  if (count <= MAX_SMALL_FILES) return;
  throw new TahoeError("too-large", `${MAX_SMALL_FILES} files at most can be read together`);
}

export function isSmallFile(cap: string): boolean {
  const size = /^URI:CHK:.*:(\d+)$/.exec(cap)?.[1];
  if (size !== undefined) return Number(size) <= MAX_SMALL_FILE_SIZE;
  return cap.startsWith("URI:LIT:") && cap.length <= MAX_SMALL_FILE_SIZE;
}

/** What a tree can read of a group of small files more cheaply than one by one. */
export type ShortCut = (
  caps: readonly string[],
  signal: AbortSignal,
) => Promise<ReadonlyMap<string, Uint8Array | undefined>>;

/** `Tree.readSmallFiles` by way of `open`. */
export async function* openEach(
  tree: Pick<Tree, "open">,
  caps: readonly string[],
  { groupSize, shortCut, signal: callerSignal }: Options & {
    groupSize: number;
    shortCut?: ShortCut;
  },
): AsyncGenerator<Uint8Array | TahoeError> {
  checkSmallFiles(caps.length);
  const left = new AbortController();
  using _ = { [Symbol.dispose]: () => left.abort() };
  const signal = callerSignal ? AbortSignal.any([callerSignal, left.signal]) : left.signal;
  const groups = Array.from({ length: Math.ceil(caps.length / groupSize) }, (_, i) => {
    return caps.slice(i * groupSize, (i + 1) * groupSize);
  });
  const read = async (group: readonly string[]): Promise<(Uint8Array | TahoeError)[]> => {
    const found = await shortCut?.([...new Set(group)].filter(isSmallFile), signal);
    return await Promise.all(group.map((cap) => found?.get(cap) ?? readOne(tree, cap, signal)));
  };
  for await (const files of mapInOrder(groups, GROUPS_AT_ONCE, read)) yield* files;
}

async function readOne(
  tree: Pick<Tree, "open">,
  cap: string,
  signal: AbortSignal,
): Promise<Uint8Array | TahoeError> {
  if (!isSmallFile(cap)) {
    const limit = `${MAX_SMALL_FILE_SIZE} bytes`;
    return new TahoeError("usage", `the cap is not that of an immutable file of up to ${limit}`);
  }
  try {
    const file = await tree.open(rootAt(cap), { readsAll: true, signal });
    return await collect(file.read(undefined, signal), () => {});
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof TahoeError) return error;
    throw error;
  }
}
