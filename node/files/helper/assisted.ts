// A gateway's upload through its helper, whose word on the file is never taken for the cap.

import { discard, equalBytes } from "../../../base/bytes.ts";
import { Encoder } from "../../../core/chk/encoder.ts";
import type { Shape } from "../../../core/chk/shape.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { extensionHash } from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { type Holder, holdingsOf, shortfallOf } from "../../grid/policy.ts";
import type { Context } from "../context.ts";
import type { TransferRecord } from "../../transfers/transfer.ts";
import { askHelper, type Offer, sendCiphertext } from "./offer.ts";
import type { Results } from "./protocol.ts";
import { findShares, type FoundShare } from "./survey.ts";

export interface AssistedUpload extends Offer {
  readonly storageIndex: StorageIndex;
  /** The file's segments in order. Each has a buffer of its own, which is used up. */
  segments(): AsyncIterable<Uint8Array>;
}

export type Assistance =
  | {
    readonly outcome: "stored";
    readonly extensionHash: Uint8Array;
    readonly isOnKnownServers: boolean;
  }
  /** The file is still to be uploaded. */
  | { readonly outcome: "none" }
  /** The same, but servers may be holding its place for shares that the helper had begun. */
  | { readonly outcome: "broken" }
  /** Shares of other bytes have this storage index, and no server lets those be replaced. */
  | { readonly outcome: "spoilt" };

/** A failure of the helper is an outcome. Only the signal, or the gateway's own disk, fails this. */
export async function uploadThroughHelper(
  context: Context,
  upload: AssistedUpload,
): Promise<Assistance> {
  const { helper: connection, log } = context;
  const { storageIndex, record, signal } = upload;
  const helper = await connection?.helper();

  let results: Results | undefined;
  let hasBegun = false;
  if (connection && helper) {
    try {
      record.status = "Asking the helper";
      const [present, target] = await askHelper(context.clock, helper, storageIndex, signal);
      hasBegun = true;
      results = target
        ? await record.timed("helper", () => sendCiphertext(context.clock, target, upload))
        : present;
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof TahoeError)) throw error;
      if (isKind(error, "unreachable")) connection.giveUp(helper, error.message);
      log("warning", `the helper failed, so this upload goes directly: ${error.message}`);
    }
  }

  // Also with no helper to be had: it may have spoilt the place in an earlier upload.
  const found = await findShares(context, storageIndex, signal);
  if (!results && found.length === 0) return { outcome: hasBegun ? "broken" : "none" };

  record.status = "Checking the helper's work";
  const expected = await record.timed("checking", () => extensionHashOf(upload));
  const wrong = found.filter(({ extension }) => !equalBytes(extensionHash(extension), expected));
  const isRight = results && equalBytes(results.uri_extension_hash, expected);
  if (isRight && isHappy(context, upload.shape, results!, wrong, record)) {
    const isOnKnownServers = [...results!.sharemap.values()].every((ids) =>
      [...ids].every((id) => context.roster.servers.some((server) => server.id === id))
    );
    return { outcome: "stored", extensionHash: expected, isOnKnownServers };
  }
  // A direct upload would count the wrong shares as its own.
  if (wrong.length > 0 || (results && !isRight)) {
    log("warning", "the helper's shares are not of this file, so it is stored under another key");
    return { outcome: "spoilt" };
  }
  return { outcome: hasBegun && !results ? "broken" : "none" };
}

/** What a direct upload would put in the cap. It commits to every byte of every share. */
async function extensionHashOf({ shape, segments, signal }: AssistedUpload): Promise<Uint8Array> {
  const encoder = new Encoder(shape);
  const scratch = new Uint8Array(encoder.scratchSize);
  for await (const segment of segments()) {
    signal?.throwIfAborted();
    encoder.encode(segment, scratch);
    discard(segment);
  }
  discard(scratch);
  return encoder.finish().extensionHash;
}

/** Python's helper calls a file present even if one server has all of it, certified or not. */
function isHappy(
  { roster, client }: Context,
  { needed, total }: Shape,
  { sharemap }: Results,
  wrong: readonly FoundShare[],
  record: TransferRecord,
): boolean {
  const known = new Map(roster.servers.map((server) => [server.id, server]));
  const strangers = new Map<string, Holder>();
  const shares = [...sharemap].flatMap(([shareNumber, ids]) =>
    [...shareNumber >= 0 && shareNumber < total ? ids : []].flatMap((id) => {
      if (!(known.get(id)?.isPermitted ?? !client.gridManagers?.length)) return [];
      if (wrong.some((one) => one.server.id === id && one.shareNumber === shareNumber)) return [];
      if (!strangers.has(id)) strangers.set(id, { unit: id, zone: roster.zoneOf(id) });
      return [{ server: known.get(id) ?? strangers.get(id)!, shareNumber }];
    })
  );
  const holdings = holdingsOf(shares);
  if (shortfallOf(holdings, { ...client, needed })) return false;
  for (const server of known.values()) {
    if (holdings.has(server)) record.shares.set(server, holdings.get(server)!);
  }
  return true;
}
