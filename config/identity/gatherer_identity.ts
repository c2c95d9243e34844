// A stats gatherer's certificate and FURL.

import type { Furl } from "../../core/addresses.ts";
import { GATHERER_FURL_FILE } from "../compile.ts";
import type { NodeConfig } from "../node_config.ts";
import type { NodeFiles } from "../files/node_files.ts";
import {
  IdentityChanges,
  planFurl,
  planTub,
  readIdentityFiles,
  saveIdentity,
  type TubIdentity,
} from "./tub_identity.ts";

export interface GathererIdentity extends TubIdentity {
  readonly furl: Furl;
}

/** Makes what is missing, and nothing if any file is wrong. The caller holds the node's lock. */
export async function loadGathererIdentity(config: NodeConfig): Promise<GathererIdentity> {
  const { identity, changes } = await previewGathererIdentity(config);
  await saveIdentity(config.directory, changes);
  return identity;
}

/** What `loadGathererIdentity` would find or fail on. It writes nothing. */
export async function previewGathererIdentity(
  config: NodeConfig,
): ReturnType<typeof planGathererIdentity> {
  const present = await readIdentityFiles(config.directory, [GATHERER_FURL_FILE]);
  return await planGathererIdentity(config, present);
}

export async function planGathererIdentity(
  config: NodeConfig,
  present: NodeFiles,
): Promise<{ identity: GathererIdentity; changes: NodeFiles }> {
  const pending = new IdentityChanges(config.directory, present);
  const tub = await planTub(config, pending, GATHERER_FURL_FILE);
  const furl = await planFurl(tub, pending, GATHERER_FURL_FILE);
  return { identity: { ...tub, furl }, changes: pending.changes };
}
