// An introducer's certificate and FURL, in the files where Python Tahoe-LAFS keeps them.

import { join } from "node:path";
import { formatFurl, type Furl } from "../../core/addresses.ts";
import { fileFailure, TahoeError } from "../../base/errors.ts";
import { PUBLIC_FURL_FILE } from "../compile.ts";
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

export interface IntroducerIdentity extends TubIdentity {
  readonly furl: Furl;
}

export const INTRODUCER_FURL_FILE = "private/introducer.furl";

/** Makes what is missing, and nothing if any file is wrong. The caller holds the node's lock. */
export async function loadIntroducerIdentity(config: NodeConfig): Promise<IntroducerIdentity> {
  const { directory } = config;
  const { identity, changes, isFurlPublic } = await previewIntroducerIdentity(config);
  const files = new Map(changes);
  if (isFurlPublic) {
    const [from, to] = furlPathsIn(directory);
    await Deno.rename(from, to).catch((cause) => {
      throw fileFailure(`move ${from} to ${to}`, cause);
    });
    // Written even if it is the same, so that only the owner can read it.
    files.set(INTRODUCER_FURL_FILE, `${formatFurl(identity.furl)}\n`);
    files.delete(PUBLIC_FURL_FILE);
  }
  await saveIdentity(directory, files);
  return identity;
}

/** What `loadIntroducerIdentity` would find or fail on. It writes nothing. */
export async function previewIntroducerIdentity(
  config: NodeConfig,
): Promise<{ identity: IntroducerIdentity; changes: NodeFiles; isFurlPublic: boolean }> {
  const { directory } = config;
  const present = await readIdentityFiles(directory, [INTRODUCER_FURL_FILE, PUBLIC_FURL_FILE]);
  const isFurlPublic = present.has(PUBLIC_FURL_FILE);
  if (isFurlPublic && present.has(INTRODUCER_FURL_FILE)) {
    throw new TahoeError("config", `there are two FURLs: ${furlPathsIn(directory).join(" and ")}`, {
      hint: `keep the one that the grid uses as ${INTRODUCER_FURL_FILE}, and delete the other`,
    });
  }
  return { ...await planIntroducerIdentity(config, present), isFurlPublic };
}

export async function planIntroducerIdentity(
  config: NodeConfig,
  present: NodeFiles,
): Promise<{ identity: IntroducerIdentity; changes: NodeFiles }> {
  const pending = new IdentityChanges(config.directory, present);
  const file = present.has(PUBLIC_FURL_FILE) ? PUBLIC_FURL_FILE : INTRODUCER_FURL_FILE;
  const tub = await planTub(config, pending, file);
  return {
    identity: { ...tub, furl: await planFurl(tub, pending, file) },
    changes: pending.changes,
  };
}

function furlPathsIn(directory: string): string[] {
  return [PUBLIC_FURL_FILE, INTRODUCER_FURL_FILE].map((name) => join(directory, name));
}
