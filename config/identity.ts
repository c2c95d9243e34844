// A node's keys and secrets, in the files where Python Tahoe-LAFS keeps them.

import { createPrivateKey, createPublicKey } from "node:crypto";
import { join } from "node:path";
import { formatFurl, type Furl, type Nurl, parseFurl, parseHint } from "../core/addresses.ts";
import { toBase32 } from "../core/base32.ts";
import { equalBytes, randomBytes, utf8 } from "../core/bytes.ts";
import { type Certificate, parseSelfSigned } from "../core/certificate.ts";
import { messageOf, systemCodeOf, TahoeError } from "../core/errors.ts";
import { generatePrivateKeyPem, issueCertificate } from "../core/issue_certificate.ts";
import { formatNodeKey, formatPublicKey, NODE_KEY_SIZE, type NodeKey } from "../core/node_key.ts";
import { nodeIdOf, nodeKeyOf, parseNodeKey } from "../core/node_key.ts";
import { fromLenientBase32 } from "./lenient_base32.ts";
import type { NodeConfig, ServerEntry } from "./node_config.ts";
import { type NodeFiles, readIfPresent, writeNodeFiles } from "./node_files.ts";
import { soleValueOf } from "./source.ts";

export interface Identity {
  readonly certificate: Certificate;
  readonly certificatePem: string;
  readonly privateKeyPem: string;
  readonly nodeKey: NodeKey;
  /** `v0-` and the public half of `nodeKey`. */
  readonly nodeId: string;
  readonly leaseSecret: Uint8Array;
  readonly convergenceSecret: Uint8Array;
  /** Absent when the node stores no shares. */
  readonly storage?: StorageIdentity;
}

export interface StorageIdentity {
  readonly furl: Furl;
  readonly nurls: readonly Nurl[];
  readonly permutationSeed: Uint8Array;
}

const FILES = {
  certificate: "private/node.pem",
  nodeKey: "private/node.privkey",
  leaseSecret: "private/secret",
  convergence: "private/convergence",
  furl: "private/storage.furl",
  seed: "permutation-seed",
  publicKey: "node.pubkey",
  tubId: "my_nodeid",
};

const SECRET_SIZE = 32;
const SWISSNUM_SIZE = 20;

/** Makes what is missing, and nothing if any file is wrong. The caller holds the node's lock. */
export async function loadIdentity(config: NodeConfig): Promise<Identity> {
  const present = new Map<string, string>();
  for (const name of Object.values(FILES)) {
    const bytes = await readIfPresent(join(config.directory, name));
    if (bytes) present.set(name, soleValueOf(bytes));
  }
  // An empty secret is a secret, but Python takes an empty seed for none.
  if (present.get(FILES.seed) === "") present.delete(FILES.seed);
  const { identity, changes } = await planIdentity(config, present);
  await writeNodeFiles(config.directory, changes);
  return identity;
}

/** The identity that grows from the `present` files, and what has to be written to keep it. */
export async function planIdentity(
  config: NodeConfig,
  present: NodeFiles,
): Promise<{ identity: Identity; changes: NodeFiles }> {
  const draft = new Draft(config.directory, present);
  if (present.has(FILES.furl) && !present.has(FILES.certificate)) {
    throw new TahoeError("config", `${join(config.directory, FILES.certificate)} is missing`, {
      hint: `restore it from a backup, or delete ${FILES.furl} to make this a new server`,
    });
  }
  const newSecret = () => toBase32(randomBytes(SECRET_SIZE));
  const newKey = () => formatNodeKey(nodeKeyOf(randomBytes(NODE_KEY_SIZE)));
  const tls = await draft.keep(FILES.certificate, parseNodePem, newNodePem);
  const nodeKey = await draft.keep(FILES.nodeKey, parseNodeKey, newKey);
  const identity = {
    ...tls,
    nodeKey,
    nodeId: nodeIdOf(nodeKey.publicKey),
    leaseSecret: await draft.keep(FILES.leaseSecret, parseSecret, newSecret),
    convergenceSecret: await draft.keep(FILES.convergence, parseSecret, newSecret),
  };
  const storage = await storageOf(config, identity, draft);
  draft.set(FILES.publicKey, formatPublicKey(nodeKey.publicKey));
  draft.set(FILES.tubId, toBase32(tls.certificate.tubId));
  return { identity: { ...identity, storage }, changes: draft.changes };
}

/** How others know this node. Undefined if it stores no shares. */
export function ownServerEntry(config: NodeConfig, identity: Identity): ServerEntry | undefined {
  const { nodeId, storage } = identity;
  return storage && { id: nodeId, nickname: config.nickname, ...storage };
}

class Draft {
  readonly changes = new Map<string, string>();

  constructor(readonly directory: string, readonly present: NodeFiles) {}

  async keep<T>(
    name: string,
    parse: (text: string) => T,
    make: () => string | Promise<string>,
  ): Promise<T> {
    const text = this.present.get(name) ?? (await make()).trim();
    this.set(name, text);
    try {
      return parse(text);
    } catch (cause) {
      const message = `cannot use ${join(this.directory, name)}: ${messageOf(cause)}`;
      throw new TahoeError("config", message, {
        hint: "restore it from a backup; it is part of this node's identity, so it is not replaced",
        cause,
      });
    }
  }

  set(name: string, text: string): void {
    if (this.present.get(name) !== text) this.changes.set(name, `${text}\n`);
  }
}

async function storageOf(
  { storage, tub }: NodeConfig,
  { certificate: { tubId, keyHash }, nodeId }: Identity,
  draft: Draft,
): Promise<StorageIdentity | undefined> {
  if (!storage || !tub) return undefined;
  const swissnum = await draft.keep(FILES.furl, (text) => {
    const kept = parseFurl(text);
    if (equalBytes(kept.tubId, tubId)) return kept.swissnum;
    throw new Error(`its tub ID is not that of ${FILES.certificate}`);
  }, () => formatFurl({ tubId, hints: [], swissnum: toBase32(randomBytes(SWISSNUM_SIZE)) }));
  const furl = { tubId, hints: tub.hints, swissnum };
  draft.set(FILES.furl, formatFurl(furl));

  // A server that has shares was placed by its tub ID, and keeps that place. Otherwise Python's
  // seed is the text of the public key, not its bytes.
  const newSeed = async () =>
    toBase32(await hasShares(storage.directory) ? tubId : utf8(nodeId.slice("v0-".length)));
  const permutationSeed = await draft.keep(FILES.seed, parseSecret, newSeed);
  return { furl, nurls: nurlsOf(furl, keyHash), permutationSeed };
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
    throw new TahoeError("io", `cannot read ${shares}: ${messageOf(cause)}`, { cause });
  }
  return false;
}

async function newNodePem(): Promise<string> {
  const privateKeyPem = await generatePrivateKeyPem();
  return await issueCertificate(privateKeyPem) + privateKeyPem;
}

function parseNodePem(
  text: string,
): Pick<Identity, "certificate" | "certificatePem" | "privateKeyPem"> {
  const block = (label: string, what: string) => {
    const found = new RegExp(`-----BEGIN (${label})-----([^-]+)-----END \\1-----`).exec(text);
    if (!found) throw new Error(`it holds no ${what}`);
    return { pem: `${found[0].replaceAll("\r", "")}\n`, base64: found[2] };
  };
  const { pem: certificatePem, base64 } = block("CERTIFICATE", "certificate");
  const privateKeyPem = block("(?:RSA |EC )?PRIVATE KEY", "private key").pem;
  const certificate = parseSelfSigned(Uint8Array.fromBase64(base64));
  const [named, held] = [certificate.publicKey, createPublicKey(createPrivateKey(privateKeyPem))]
    .map((key) => key.export({ format: "der", type: "spki" }));
  if (!equalBytes(named, held)) throw new Error("its private key is not its certificate's");
  return { certificate, certificatePem, privateKeyPem };
}

function parseSecret(text: string): Uint8Array {
  const secret = fromLenientBase32(text);
  if (!secret) throw new Error("it is not base32");
  return secret;
}
