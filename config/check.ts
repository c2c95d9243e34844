// All that would stop a node from starting and can be known offline. It changes nothing.

import { resolve } from "node:path";
import { TahoeError } from "../base/errors.ts";
import { type Diagnostic, Report } from "./diagnostic.ts";
import { previewGathererIdentity } from "./identity/gatherer_identity.ts";
import { previewIdentity } from "./identity/identity.ts";
import { previewIntroducerIdentity } from "./identity/introducer_identity.ts";
import { loadNodeConfig } from "./load.ts";
import { readServiceKeys } from "./identity/service_keys.ts";
import { checkUnattendedFiles } from "./rules/unattended_rules.ts";

const PREVIEWS = {
  client: previewIdentity,
  introducer: previewIntroducerIdentity,
  "stats-gatherer": previewGathererIdentity,
};

/** The node can start if none of these is an error. */
export async function checkNode(directory: string): Promise<Diagnostic[]> {
  const report = new Report();
  const found: Diagnostic[] = [];
  try {
    const { config, settings, diagnostics } = await loadNodeConfig(directory);
    found.push(...diagnostics);
    if (config) {
      await checkUnattendedFiles(config, settings!, report);
      await readServiceKeys(config);
      await PREVIEWS[config.kind](config);
    }
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    report.error({ file: resolve(directory) }, "unreadable", error.message, { help: error.hint });
  }
  return [...found, ...report.diagnostics];
}
