// What every kind of node has: a certificate, and FURLs that name it.

import { createPrivateKey, createPublicKey } from "node:crypto";
import { join } from "node:path";
import { formatFurl, type Furl, parseFurl, type TubId } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { equalBytes, randomBytes } from "../../base/bytes.ts";
import { type Certificate, parseSelfSigned } from "../../core/certificate.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { generatePrivateKeyPem, issueCertificate } from "../../core/issue_certificate.ts";
import { isUnwritable } from "../../base/system/durable.ts";
import { IDENTITY_FILES } from "./identity_files.ts";
import type { NodeConfig } from "../node_config.ts";
import { type NodeFiles, readIfPresent, writeNodeFiles } from "../files/node_files.ts";
import { hintsOf } from "./own_address.ts";
import { parseRotationRecord, ROTATION_FILE, type RotationRecord } from "./rotation.ts";
import { soleValueOf } from "../syntax/source.ts";

export interface TubIdentity {
  readonly certificate: Certificate;
  readonly certificatePem: string;
  readonly privateKeyPem: string;
  /** What other nodes dial. None if the node does not listen. */
  readonly hints: readonly string[];
  /** Absent unless its swissnums have been rotated. */
  readonly rotation?: RotationRecord;
}

const { certificate: CERTIFICATE_FILE, tubId: TUB_ID_FILE } = IDENTITY_FILES;
const DERIVED_FILES: readonly string[] = [TUB_ID_FILE, IDENTITY_FILES.publicKey];
const SWISSNUM_SIZE = 20;

/** The value in each of the tub's own files, and of `others`, that exists. */
export async function readIdentityFiles(
  directory: string,
  others: readonly string[],
): Promise<Map<string, string>> {
  const present = new Map<string, string>();
  for (const name of [CERTIFICATE_FILE, TUB_ID_FILE, ROTATION_FILE, ...others]) {
    const bytes = await readIfPresent(join(directory, name));
    if (bytes) present.set(name, soleValueOf(bytes));
  }
  return present;
}

/** A full or read-only disk stops a start only if it would lose a new secret. */
export async function saveIdentity(directory: string, changes: NodeFiles): Promise<void> {
  for (const [name, content] of changes) {
    await writeNodeFiles(directory, new Map([[name, content]])).catch(async (error) => {
      // A file that is there has kept its secret, and gains only the hints of today.
      const isSafe = DERIVED_FILES.includes(name) || await readIfPresent(join(directory, name));
      if (!isUnwritable(error) || !isSafe) throw error;
    });
  }
}

/** The changes to a node's identity files, held back until all of them are known to be good. */
export class IdentityChanges {
  readonly changes = new Map<string, string>();

  constructor(readonly directory: string, readonly present: NodeFiles) {}

  async keep<T>(
    name: string,
    parse: (text: string) => T,
    make: () => string | Promise<string>,
  ): Promise<T> {
    const text = this.present.get(name) ?? (await make()).trim();
    this.set(name, text);
    return this.#parsed(name, text, parse);
  }

  /** Undefined if there is no such file. */
  read<T>(name: string, parse: (text: string) => T): T | undefined {
    const text = this.present.get(name);
    return text === undefined ? undefined : this.#parsed(name, text, parse);
  }

  set(name: string, text: string): void {
    if (this.present.get(name) !== text) this.changes.set(name, `${text}\n`);
  }

  #parsed<T>(name: string, text: string, parse: (text: string) => T): T {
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
}

/** If `furlFile` exists, others know this node by its certificate, so no new one is made. */
export async function planTub(
  { directory, tub }: NodeConfig,
  pending: IdentityChanges,
  furlFile: string,
): Promise<TubIdentity> {
  if (pending.present.has(furlFile) && !pending.present.has(CERTIFICATE_FILE)) {
    throw new TahoeError("config", `${join(directory, CERTIFICATE_FILE)} is missing`, {
      hint: `restore it from a backup, or delete ${furlFile} to make this a new node`,
    });
  }
  const tls = await pending.keep(CERTIFICATE_FILE, parseNodePem, newNodePem);
  pending.set(TUB_ID_FILE, toBase32(tls.certificate.tubId));
  const rotation = pending.read(ROTATION_FILE, parseRotationRecord);
  return { ...tls, hints: tub ? hintsOf(tub) : [], ...rotation && { rotation } };
}

/** The FURL in `file` keeps its swissnum, and takes the hints of today. */
export async function planFurl(
  { certificate: { tubId }, hints }: TubIdentity,
  pending: IdentityChanges,
  file: string,
): Promise<Furl> {
  const newFurl = () => formatFurl({ tubId, hints: [], swissnum: newSwissnum() });
  const swissnum = await pending.keep(file, (text) => swissnumIn(text, tubId), newFurl);
  const furl = { tubId, hints, swissnum };
  pending.set(file, formatFurl(furl));
  return furl;
}

/** What the `furlFiles` of a running node hold now, by file. It makes nothing. */
export async function readSwissnums(
  directory: string,
  tubId: TubId,
  furlFiles: readonly string[],
): Promise<{ swissnums: Map<string, string>; rotation?: RotationRecord }> {
  const files = new IdentityChanges(directory, await readIdentityFiles(directory, furlFiles));
  const swissnums = new Map(furlFiles.map((file) => {
    const swissnum = files.read(file, (text) => swissnumIn(text, tubId));
    if (!swissnum) throw new TahoeError("config", `${join(directory, file)} is missing`);
    return [file, swissnum];
  }));
  return { swissnums, rotation: files.read(ROTATION_FILE, parseRotationRecord) };
}

export function newSwissnum(): string {
  return toBase32(randomBytes(SWISSNUM_SIZE));
}

function swissnumIn(furl: string, tubId: TubId): string {
  const kept = parseFurl(furl);
  if (equalBytes(kept.tubId, tubId)) return kept.swissnum;
  throw new Error(`its tub ID is not that of ${CERTIFICATE_FILE}`);
}

async function newNodePem(): Promise<string> {
  const privateKeyPem = await generatePrivateKeyPem();
  return await issueCertificate(privateKeyPem) + privateKeyPem;
}

function parseNodePem(text: string): Omit<TubIdentity, "hints"> {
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
