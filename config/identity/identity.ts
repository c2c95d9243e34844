// A node's keys and secrets, in the files where Python Tahoe-LAFS keeps them.

import { join } from "node:path";
import { type Furl, type Nurl, parseHint } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { randomBytes, utf8 } from "../../base/bytes.ts";
import { fileFailure, systemCodeOf } from "../../base/errors.ts";
import {
  formatNodeKey,
  formatPublicKey,
  NODE_KEY_SIZE,
  type NodeKey,
} from "../../core/node_key.ts";
import { nodeIdOf, nodeKeyOf, parseNodeKey } from "../../core/node_key.ts";
import { IDENTITY_FILES as FILES } from "./identity_files.ts";
import { fromLenientBase32 } from "../syntax/lenient_base32.ts";
import type { NodeConfig, ServerEntry } from "../node_config.ts";
import type { NodeFiles } from "../files/node_files.ts";
import {
  IdentityChanges,
  planFurl,
  planTub,
  readIdentityFiles,
  saveIdentity,
  type TubIdentity,
} from "./tub_identity.ts";

export interface Identity extends TubIdentity {
  readonly nodeKey: NodeKey;
  /** `v0-` and the public half of `nodeKey`. */
  readonly nodeId: string;
  readonly leaseSecret: Uint8Array;
  readonly convergenceSecret: Uint8Array;
  /** Absent when the node stores no shares. */
  readonly storage?: StorageIdentity;
  /** Absent when the node runs no upload helper. */
  readonly helperFurl?: Furl;
}

export interface StorageIdentity {
  readonly furl: Furl;
  readonly nurls: readonly Nurl[];
  readonly permutationSeed: Uint8Array;
}

const SECRET_SIZE = 32;

/** Makes what is missing, and nothing if any file is wrong. The caller holds the node's lock. */
export async function loadIdentity(config: NodeConfig): Promise<Identity> {
  const { identity, changes } = await previewIdentity(config);
  await saveIdentity(config.directory, changes);
  return identity;
}

/** What `loadIdentity` would find or fail on. It writes nothing. */
export async function previewIdentity(config: NodeConfig): ReturnType<typeof planIdentity> {
  const present = await readIdentityFiles(config.directory, Object.values(FILES));
  // An empty secret is a secret, but Python takes an empty seed for none.
  if (present.get(FILES.seed) === "") present.delete(FILES.seed);
  return await planIdentity(config, present);
}

/** The identity that grows from the `present` files, and what has to be written to keep it. */
export async function planIdentity(
  config: NodeConfig,
  present: NodeFiles,
): Promise<{ identity: Identity; changes: NodeFiles }> {
  const pending = new IdentityChanges(config.directory, present);
  const tub = await planTub(config, pending, FILES.storageFurl);
  const newSecret = () => toBase32(randomBytes(SECRET_SIZE));
  const newKey = () => formatNodeKey(nodeKeyOf(randomBytes(NODE_KEY_SIZE)));
  const nodeKey = await pending.keep(FILES.nodeKey, parseNodeKey, newKey);
  const identity = {
    ...tub,
    nodeKey,
    nodeId: nodeIdOf(nodeKey.publicKey),
    leaseSecret: await pending.keep(FILES.leaseSecret, parseSecret, newSecret),
    convergenceSecret: await pending.keep(FILES.convergence, parseSecret, newSecret),
  };
  const storage = await storageOf(config, identity, pending);
  const helperFurl = config.isHelper
    ? await planFurl(identity, pending, FILES.helperFurl)
    : undefined;
  pending.set(FILES.publicKey, formatPublicKey(nodeKey.publicKey));
  return { identity: { ...identity, storage, helperFurl }, changes: pending.changes };
}

/** How others know this node. Undefined if it stores no shares. */
export function ownServerEntry(config: NodeConfig, identity: Identity): ServerEntry | undefined {
  const { nodeId, storage } = identity;
  const { nickname, certificates } = config;
  return storage && { id: nodeId, nickname, ...storage, ...certificates && { certificates } };
}

/** The same server, as it is reached with another swissnum. */
export function withSwissnum(server: ServerEntry, swissnum: string): ServerEntry {
  const nurls = server.nurls.map((nurl) => ({ ...nurl, swissnum }));
  return { ...server, furl: { ...server.furl, swissnum }, nurls };
}

async function storageOf(
  { storage, tub }: NodeConfig,
  identity: Identity,
  pending: IdentityChanges,
): Promise<StorageIdentity | undefined> {
  if (!storage || !tub) return undefined;
  const { certificate: { tubId, keyHash }, nodeId } = identity;
  const furl = await planFurl(identity, pending, FILES.storageFurl);

  // A server that has shares was placed by its tub ID, and keeps that place. Otherwise Python's
  // seed is the text of the public key, not its bytes.
  const newSeed = async () =>
    toBase32(await hasShares(storage.directory) ? tubId : utf8(nodeId.slice("v0-".length)));
  const permutationSeed = await pending.keep(FILES.seed, parseSecret, newSeed);
  return { furl, nurls: storage.forceFoolscap ? [] : nurlsOf(furl, keyHash), permutationSeed };
}

// Python dials no I2P NURL.
function nurlsOf({ hints, swissnum }: Furl, keyHash: Nurl["keyHash"]): Nurl[] {
  return hints.flatMap((hint) => parseHint(hint) ?? [])
    .filter(({ network }) => network !== "i2p")
    .map((location) => ({ keyHash, location, swissnum }));
}

async function hasShares(storageDirectory: string): Promise<boolean> {
  const shares = join(storageDirectory, "shares");
  try {
    for await (const { name } of Deno.readDir(shares)) if (name !== "incoming") return true;
  } catch (cause) {
    if (systemCodeOf(cause) === "ENOENT") return false;
    throw fileFailure(`read ${shares}`, cause);
  }
  return false;
}

function parseSecret(text: string): Uint8Array {
  const secret = fromLenientBase32(text);
  if (!secret) throw new Error("it is not base32");
  return secret;
}
