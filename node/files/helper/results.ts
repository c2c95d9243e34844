// What a helper tells a gateway of a file that is in the grid.

import { type Extension, parseExtension } from "../../../core/chk/extension.ts";
import { segmentCountOf, type Shape } from "../../../core/chk/shape.ts";
import { isKind } from "../../../base/errors.ts";
import { extensionHash } from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { leasesOn } from "../../grid/leases.ts";
import { flawOf, type Holdings, holdingsOf } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
import { SURVEY_MILLISECONDS } from "./limits.ts";
import type { Results } from "./protocol.ts";
import type { FoundShare } from "./survey.ts";

export function resultsOf(shape: Shape, hash: Uint8Array, holdings: Holdings<Server>): Results {
  const sharemap = new Map<number, Set<string>>();
  for (const [{ id }, shares] of holdings) {
    for (const share of shares) sharemap.set(share, (sharemap.get(share) ?? new Set()).add(id));
  }
  return {
    uri_extension_hash: hash,
    uri_extension_data: new Map(Object.entries({
      size: shape.size,
      needed_shares: shape.needed,
      total_shares: shape.total,
      segment_size: shape.segmentSize,
      num_segments: segmentCountOf(shape),
    })),
    sharemap,
    servermap: new Map([...holdings].map(([{ id }, shares]) => [id, shares])),
    timings: new Map(),
    file_size: shape.size,
    preexisting_shares: sharemap.size,
    pushed_shares: 0,
  };
}

/**
 * Python's gateway makes a cap of this unchecked. So every share has to be there with the same
 * extension block, spread as widely as this node's own uploads, and with its lease renewed.
 */
export async function resultsIfPresent(
  context: Context,
  storageIndex: StorageIndex,
  found: readonly FoundShare[],
  signal: AbortSignal,
): Promise<Results | undefined> {
  const versions = [...Map.groupBy(found, ({ extension }) => extension.toHex()).values()];
  const whole = versions.flatMap((shares) => {
    const extension = extensionIn(shares[0]);
    return extension && isWhole(context, extension.shape, shares) ? { extension, shares } : [];
  });
  if (whole.length !== 1) return undefined;
  const [{ extension: { shape, packed }, shares }] = whole;

  const leases = leasesOn(storageIndex, context.leaseSecret);
  const leased = new Set<Server>();
  await Promise.allSettled([...holdingsOf(shares).keys()].map(async (server) => {
    await server.query(signal, (storage, signal) => {
      return storage.addLease(storageIndex, leases(server), signal);
    }, SURVEY_MILLISECONDS);
    leased.add(server);
  }));
  const kept = shares.filter((share) =>
    leased.has(share.server) && share.shareNumber < shape.total
  );
  if (!isWhole(context, shape, kept)) return undefined;
  return resultsOf(shape, extensionHash(packed), holdingsOf(kept));
}

function isWhole({ client }: Context, shape: Shape, shares: readonly FoundShare[]): boolean {
  const holdings = holdingsOf(shares.filter(({ shareNumber }) => shareNumber < shape.total));
  return shape.total > 0 && !flawOf(holdings, { ...client, ...shape }, []);
}

function extensionIn(share: FoundShare): Extension | undefined {
  try {
    return parseExtension(share.extension);
  } catch (error) {
    if (!isKind(error, "malformed")) throw error;
  }
}
