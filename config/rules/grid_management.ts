// [grid_managers] and [grid_manager_certificates]: whom a gateway trusts, and what a server shows.

import { join, resolve } from "node:path";
import { textOf } from "../../base/bytes.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { formatExpiry, type GridCertificate, isIssuedBy } from "../../core/grid_certificate.ts";
import { MAX_CERTIFICATES, parseCertificate, permittedUntil } from "../../core/grid_certificate.ts";
import { type NodePublicKey, parsePublicKey } from "../../core/node_key.ts";
import type { Report } from "../diagnostic.ts";
import { IDENTITY_FILES } from "../identity/identity_files.ts";
import type { Assignment } from "../syntax/ini.ts";
import { KEYS } from "../keys/keys.ts";
import type { NodeConfig } from "../node_config.ts";
import { readIfPresent } from "../files/node_files.ts";
import { broken, type RuleContext } from "./rule_context.ts";
import { labelOf, type Settings } from "../keys/settings.ts";

export const CERTIFICATES_SECTION = "grid_manager_certificates";
const MANAGERS_SECTION = "grid_managers";
const ANNOUNCE = KEYS.storage.grid_management;
/** Time enough to ask for a new certificate. */
const NOTICE_MILLISECONDS = 14 * 86_400_000;
const RENEW = "get a new one with `tahoe grid-manager sign`";

export function gridManagersOf(context: RuleContext): NodePublicKey[] {
  const { settings, report } = context;
  const managers = settings.entriesOf(MANAGERS_SECTION).flatMap((entry) => {
    // A grid file's reference has no value yet. Any other empty one must not open the grid to all.
    if ("reference" in entry && entry.reference) return [];
    try {
      return [parsePublicKey(entry.text.trim())];
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      report.error(entry.valuePlace, "bad-value", `${labelOf(entry)} is not a public key`, {
        help: "give the pub-v0-... that `tahoe grid-manager public-identity` prints",
      });
      return [];
    }
  });
  const helper = KEYS.client["helper.furl"];
  if (managers.length > 0 && settings.get(helper)) {
    broken(context, [helper], "suspicious", "a helper chooses servers by its own grid managers", {
      severity: "warning",
      help: `give it the same [${MANAGERS_SECTION}], or it may put shares on other servers too`,
    });
  }
  return managers;
}

export function checkCertificateKeys(context: RuleContext): void {
  const { settings, report } = context;
  const entries = settings.entriesOf(CERTIFICATES_SECTION);
  if (!settings.areValid(ANNOUNCE)) return;
  if (entries.length > MAX_CERTIFICATES) {
    const message = `a server can show at most ${MAX_CERTIFICATES} certificates`;
    report.error(entries[MAX_CERTIFICATES].keyPlace, "bad-value", message, {
      help: "remove those that have expired",
    });
  } else if (entries.length > 0 && !settings.get(ANNOUNCE)) {
    report.warning(entries[0].keyPlace, "suspicious", "no certificate is announced", {
      help: "set [storage] grid_management = true",
    });
  } else if (entries.length === 0 && settings.get(ANNOUNCE)) {
    broken(context, [ANNOUNCE], "suspicious", "there is no certificate to announce", {
      severity: "warning",
      help: "add one with `tahoe admin add-grid-manager-cert`",
    });
  }
}

/** One that is of no use is only a warning: the server still has shares to serve. */
export async function loadCertificates(
  directory: string,
  settings: Settings,
  managers: readonly NodePublicKey[],
  report: Report,
  now: number,
): Promise<GridCertificate[]> {
  if (!settings.get(ANNOUNCE)) return [];
  const ownId = await nodeIdIn(directory);
  const certificates: GridCertificate[] = [];
  for (const entry of settings.entriesOf(CERTIFICATES_SECTION)) {
    const certificate = await readCertificate(directory, entry, report);
    if (!certificate) continue;
    certificates.push(certificate);
    const doubt = doubtAbout(certificate, ownId, now) ??
      (managers.length > 0 && !isIssuedBy(certificate, managers) &&
        `is signed by none of this node's [${MANAGERS_SECTION}]`);
    if (doubt) {
      report.warning(entry.valuePlace, "suspicious", `${labelOf(entry)} ${doubt}`, { help: RENEW });
    }
  }
  return certificates;
}

export function doubtAbout(
  { serverId, expires }: GridCertificate,
  ownId: string | undefined,
  now: number,
): string | undefined {
  if (ownId && serverId !== ownId) return `is for another server, ${serverId.slice(0, 11)}`;
  if (expires <= now) return `expired on ${formatExpiry(expires)}`;
  if (expires <= now + NOTICE_MILLISECONDS) return `expires on ${formatExpiry(expires)}`;
}

/** Undefined for a node that Python made and has not run yet. */
export async function nodeIdIn(directory: string): Promise<string | undefined> {
  const path = join(directory, IDENTITY_FILES.publicKey);
  const bytes = await readIfPresent(path).catch(() => undefined);
  return bytes && /^pub-(v0-\w+)/.exec(textOf(bytes))?.[1];
}

export function checkStaticServers(
  { staticServers, client }: NodeConfig,
  file: string,
  report: Report,
  now: number,
): void {
  for (const server of staticServers) {
    const until = permittedUntil(server, client.gridManagers);
    if (until > now) continue;
    const reason = Number.isFinite(until)
      ? `its certificate expired on ${formatExpiry(until)}`
      : `it has no certificate from [${MANAGERS_SECTION}]`;
    report.warning({ file }, "suspicious", `server "${server.id}" gets no new shares: ${reason}`, {
      help: "list a valid one in its entry, under ann: grid-manager-certificates",
    });
  }
}

async function readCertificate(
  directory: string,
  entry: Assignment,
  report: Report,
): Promise<GridCertificate | undefined> {
  const path = resolve(directory, entry.text.trim());
  try {
    const bytes = await readIfPresent(path);
    if (!bytes) throw new TahoeError("config", `${path} does not exist`);
    return parseCertificate(textOf(bytes));
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    const code = error.kind === "malformed" ? "bad-value" : "unreadable";
    report.error(entry.valuePlace, code, `${labelOf(entry)}: ${error.message}`, {
      help: "name a file that holds what `tahoe grid-manager sign` printed",
    });
  }
}
