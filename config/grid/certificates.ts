// A grid manager's certificates that a grid file holds itself, or names as secrets.

import { isKind, TahoeError } from "../../base/errors.ts";
import { type GridCertificate, parseCertificate } from "../../core/grid_certificate.ts";
import { CERTIFICATES_SECTION } from "../rules/grid_management.ts";
import { KEYS } from "../keys/keys.ts";
import { labelOf } from "../keys/settings.ts";
import type { GridNode, GridValue } from "./grid.ts";

/** Any other value of that section is the path of a file on the node's machine. */
export function holdsCertificate({ section, text, reference }: GridValue): boolean {
  return section === CERTIFICATES_SECTION && (reference !== undefined || text.startsWith("{"));
}

export function certificateFileOf({ name }: GridValue): string {
  return `${name}.cert`;
}

/** By the file that each goes in. */
export async function certificatesOf(
  { name, values }: GridNode,
  secret: (name: string) => Promise<string>,
): Promise<Map<string, GridCertificate>> {
  const certificates = new Map<string, GridCertificate>();
  for (const value of values.filter(holdsCertificate)) {
    const { reference } = value;
    const text = reference && "secret" in reference ? await secret(reference.secret) : value.text;
    try {
      certificates.set(certificateFileOf(value), parseCertificate(text));
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      throw new TahoeError("config", `${labelOf(value)} of "${name}" is ${error.message}`);
    }
  }
  return certificates;
}

export function announcesCertificates({ settings }: GridNode): boolean {
  return settings.get(KEYS.storage.grid_management);
}
