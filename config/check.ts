// All that would stop a node from starting and can be known offline. It changes nothing.

import { resolve } from "node:path";
import { TahoeError } from "../core/errors.ts";
import { GATHERER_FURL_FILE, PUBLIC_FURL_FILE } from "./compile.ts";
import { type Diagnostic, Report } from "./diagnostic.ts";
import { planGathererIdentity } from "./gatherer_identity.ts";
import { previewIdentity } from "./identity.ts";
import { INTRODUCER_FURL_FILE, planIntroducerIdentity } from "./introducer_identity.ts";
import { loadNodeConfig } from "./load.ts";
import type { NodeConfig } from "./node_config.ts";
import { readServiceKeys } from "./service_keys.ts";
import { readIdentityFiles } from "./tub_identity.ts";

/** The node can start if none of these is an error. */
export async function checkNode(directory: string): Promise<Diagnostic[]> {
  const report = new Report();
  const found: Diagnostic[] = [];
  try {
    const { config, diagnostics } = await loadNodeConfig(directory);
    found.push(...diagnostics);
    if (config) await checkIdentity(config);
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    report.error({ file: resolve(directory) }, "unreadable", error.message, { help: error.hint });
  }
  return [...found, ...report.diagnostics];
}

async function checkIdentity(config: NodeConfig): Promise<unknown> {
  await readServiceKeys(config);
  if (config.kind === "client") return await previewIdentity(config);
  if (config.kind === "stats-gatherer") {
    const present = await readIdentityFiles(config.directory, [GATHERER_FURL_FILE]);
    return await planGathererIdentity(config, present);
  }
  const furlFiles = [INTRODUCER_FURL_FILE, PUBLIC_FURL_FILE];
  return await planIntroducerIdentity(config, await readIdentityFiles(config.directory, furlFiles));
}
