// The keys behind a node's onion and I2P addresses.

import { parseHint } from "../../core/addresses.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { i2pHostOf } from "../../core/i2p_destination.ts";
import { onionHostOf } from "../../core/onion.ts";
import type { NodeConfig } from "../node_config.ts";
import { readIfPresent } from "../files/node_files.ts";
import { soleValueOf } from "../syntax/source.ts";

/** These two have no line break at the end: Python would send it to Tor or to the router. */
export const ONION_KEY_FILE = "private/tor_onion.privkey";
export const I2P_KEY_FILE = "private/i2p_dest.privkey";
export const SERVICE_PORT = 3457;
export const SAM_PORT = "tcp:127.0.0.1:7656";

export interface ServiceKeys {
  readonly tor?: string;
  readonly i2p?: string;
}

/** A key that is missing is never made again: others know the node by its address. */
export async function readServiceKeys({ routes, tub }: NodeConfig): Promise<ServiceKeys> {
  const read = async (network: string, hostOf: (key: string) => string, path?: string) => {
    if (!path) return undefined;
    const unusable = (reason: string) =>
      new TahoeError("config", `cannot use ${path}: ${reason}`, {
        hint: "restore it from a backup; it is this node's address, so it is not replaced",
      });
    const bytes = await readIfPresent(path);
    if (!bytes) throw unusable("it does not exist");
    const key = soleValueOf(bytes);
    const given = (tub?.hints ?? []).flatMap((hint) => parseHint(hint) ?? [])
      .filter((at) => at.network === network && /\.(onion|b32\.i2p)$/.test(at.host));
    try {
      const host = hostOf(key);
      if (given.length === 0 || given.some((at) => at.host === host)) return key;
      throw unusable(`it is the key of ${host}, which is not in tub.location`);
    } catch (error) {
      throw isKind(error, "malformed") ? unusable(error.message) : error;
    }
  };
  return {
    tor: await read("tor", onionHostOf, routes.tor?.onion?.keyFile),
    i2p: await read("i2p", i2pHostOf, routes.i2p?.keyFile),
  };
}
