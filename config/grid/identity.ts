// A node's identity as a grid keeps it: the files of its directory that can never be made again.

import { createHmac } from "node:crypto";
import { formatFurl, type Furl, parseFurl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { TahoeError } from "../../base/errors.ts";
import { AUTO } from "../syntax/endpoints.ts";
import { ownServerEntry, planIdentity } from "../identity/identity.ts";
import { furlFileOf, IDENTITY_FILES } from "../identity/identity_files.ts";
import { planIntroducerIdentity } from "../identity/introducer_identity.ts";
import type { NodeConfig, ServerEntry } from "../node_config.ts";
import type { NodeFiles } from "../files/node_files.ts";
import { ROTATION_FILE, type RotationRecord } from "../identity/rotation.ts";
import { I2P_KEY_FILE, ONION_KEY_FILE } from "../identity/service_keys.ts";
import { HOST_KEY_FILE, HOST_PUBLIC_KEY_FILE, hostKeyFilesOf } from "../identity/ssh_host_key.ts";
import type { PublicIdentity } from "./grid.ts";
import { overlayKeysOf, withOverlayHosts } from "./overlays.ts";
import { SERVICES } from "./table.ts";

const IDENTITY_VERSION = 1;
const { certificate: CERTIFICATE, nodeKey: NODE_KEY } = IDENTITY_FILES;
const SECRET_FILES = [IDENTITY_FILES.leaseSecret, IDENTITY_FILES.convergence];
const STORAGE_FILES: readonly string[] = [IDENTITY_FILES.storageFurl, IDENTITY_FILES.seed];
const HOST_KEY_FILES = [HOST_PUBLIC_KEY_FILE, HOST_KEY_FILE];

/** An identity holds these only after an import or a rotation. Otherwise the keys are derived. */
export const OPTIONAL_FILES: readonly string[] = [
  ROTATION_FILE,
  ...SERVICES.map(furlFileOf),
  ONION_KEY_FILE,
  I2P_KEY_FILE,
  ...HOST_KEY_FILES,
];

export function identityFilesOf({ kind }: NodeConfig): string[] {
  return kind === "introducer"
    ? [CERTIFICATE, furlFileOf("introducer")]
    : [CERTIFICATE, NODE_KEY, ...SECRET_FILES, ...STORAGE_FILES];
}

export interface OpenIdentity extends PublicIdentity {
  readonly rotation?: RotationRecord;
  /** As the grid keeps them. */
  readonly stored: NodeFiles;
  /** For the node's directory, with today's addresses. */
  readonly files: NodeFiles;
  /** Absent if it stores no shares. */
  readonly server?: ServerEntry;
  furlOf(service: string): Furl;
}

/**
 * Makes the files that `present` lacks. A gateway gets a server's too, so that it can become one.
 * A server that has shares under `storageDirectory` keeps its place in the order of servers.
 */
export async function completeIdentity(
  config: NodeConfig,
  present: NodeFiles,
  storageDirectory: string,
): Promise<NodeFiles> {
  const expiry = { enabled: false, kinds: [] };
  const storage = { reservedSpace: 0, expiry, readonly: false, forceFoolscap: false };
  const { changes } = await (config.kind === "introducer" ? planIntroducerIdentity : planIdentity)({
    ...config,
    isHelper: false,
    tub: { listen: [], hints: [] },
    storage: { ...storage, directory: storageDirectory },
  }, present);
  const kept = [...identityFilesOf(config), ...OPTIONAL_FILES];
  const all = [...present, ...changes].filter(([name]) => kept.includes(name));
  return new Map(all.map(([name, text]) => [name, text.trim()]));
}

/** Makes nothing: the same files and configuration always give the same result. */
export async function openIdentity(config: NodeConfig, stored: NodeFiles): Promise<OpenIdentity> {
  const missing = identityFilesOf(config).find((name) => !stored.has(name));
  if (missing) {
    throw new TahoeError("config", `it has no ${missing}`, {
      hint: "an introducer's identity cannot be a server's or a gateway's, nor the other way round",
    });
  }
  const seedFor = (purpose: string) =>
    createHmac("sha256", stored.get(NODE_KEY) ?? stored.get(CERTIFICATE)!)
      .update(`tahoe grid ${purpose} key v1`).digest();
  const overlayKeys = overlayKeysOf(config, stored, seedFor);
  // AUTO would bring in the addresses of the machine that compiles.
  const tub = config.tub &&
    {
      ...config.tub,
      hints: config.tub.hints.filter((h) => h !== AUTO).map((hint) =>
        withOverlayHosts(hint, overlayKeys)
      ),
    };
  // A service's FURL comes from `furlOf`, and is not to be made at random.
  const fixed = { ...config, isHelper: false, directory: "", tub };
  const client = config.kind === "client" ? await planIdentity(fixed, stored) : undefined;
  const { identity, changes } = client ?? await planIntroducerIdentity(fixed, stored);
  const { certificate: { tubId }, hints, rotation } = identity;
  // The record goes first: it names both swissnums, so a write that is cut off loses neither.
  const own = [...rotation ? [ROTATION_FILE] : [], ...identityFilesOf(config)]
    .filter((name) => config.storage || !STORAGE_FILES.includes(name));
  return {
    tubId: toBase32(tubId),
    nodeId: client?.identity.nodeId,
    rotation,
    stored,
    files: new Map([
      ...own.map((name) => [name, `${stored.get(name)}\n`] as const),
      ...changes,
      ...overlayKeys,
      ...hostKeyOf(config, stored, seedFor("ssh host")),
    ]),
    server: client && ownServerEntry(config, client.identity),
    furlOf(service) {
      const kept = stored.get(furlFileOf(service));
      // Derived, so that a service can be switched on later without a change to the identity.
      // A node that was imported after a rotation must not get its first one back.
      const purpose = rotation ? `${service} ${rotation.number}` : service;
      const derived = () =>
        createHmac("sha256", stored.get(NODE_KEY)!).update(`tahoe grid swissnum v1 ${purpose}`)
          .digest().subarray(0, 20);
      return { tubId, hints, swissnum: kept ? parseFurl(kept).swissnum : toBase32(derived()) };
    },
  };
}

function hostKeyOf({ sftp }: NodeConfig, stored: NodeFiles, seed: Uint8Array): NodeFiles {
  if (!sftp || sftp.hostKeyFile?.endsWith(`/${HOST_KEY_FILE}`) === false) return new Map();
  if (!stored.has(HOST_KEY_FILE)) return hostKeyFilesOf(seed);
  const present = HOST_KEY_FILES.filter((name) => stored.has(name));
  return new Map(present.map((name) => [name, `${stored.get(name)}\n`]));
}

export function serviceFile(identity: OpenIdentity, service: string): [string, string] {
  return [furlFileOf(service), `${formatFurl(identity.furlOf(service))}\n`];
}

export function formatIdentity(files: NodeFiles): string {
  return JSON.stringify({ version: IDENTITY_VERSION, files: Object.fromEntries(files) }, null, 2);
}

export function parseIdentity(text: string): NodeFiles {
  try {
    const { version, files } = JSON.parse(text);
    const entries = Object.entries(files);
    if (version === IDENTITY_VERSION && entries.every(([, value]) => typeof value === "string")) {
      return new Map(entries as [string, string][]);
    }
  } catch {
    // The parser's message may quote a key.
  }
  throw new TahoeError("config", `it is not an identity file of version ${IDENTITY_VERSION}`);
}
