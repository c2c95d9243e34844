// A node with `tor: { onion: true }` or `i2p: { dest: true }`. Its address comes from its identity,
// which the compiler does not have, so a stand-in holds its place until the identity is opened.

import { i2pHostOf, i2pKeyOf } from "../../core/i2p_destination.ts";
import { onionHostOf, onionKeyOf } from "../../core/onion.ts";
import { Report } from "../diagnostic.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import type { NodeConfig } from "../node_config.ts";
import type { NodeFiles } from "../files/node_files.ts";
import { I2P_KEY_FILE, ONION_KEY_FILE, SAM_PORT, SERVICE_PORT } from "../identity/service_keys.ts";
import { Settings } from "../keys/settings.ts";
import type { GridValue } from "./grid.ts";
import { idOf } from "./table.ts";

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION } = KEYS.node;
const LOCAL_PORT = KEYS.tor["onion.local_port"];

const TOR = {
  scheme: "tor:",
  domain: "onion",
  keys: [KEYS.tor.onion, KEYS.tor["onion.external_port"], KEYS.tor["onion.private_key_file"]],
  file: ONION_KEY_FILE,
  pathIn: ({ routes }: NodeConfig) => routes.tor?.onion?.keyFile,
  keyOf: onionKeyOf,
  hostOf: onionHostOf,
} as const;
const I2P = {
  scheme: "i2p:",
  domain: "i2p",
  keys: [KEYS.i2p.dest, KEYS.i2p["dest.port"], KEYS.i2p["dest.private_key_file"]],
  file: I2P_KEY_FILE,
  pathIn: ({ routes }: NodeConfig) => routes.i2p?.keyFile,
  keyOf: i2pKeyOf,
  hostOf: i2pHostOf,
} as const;
const OVERLAYS = [TOR, I2P];

/**
 * Adds the keys that such an address needs and the node lacks. `host` and `port` give no tcp:
 * address to a node that hides its own; `isWritten` says which keys came from lines of their own.
 */
export function addOverlayValues(
  merged: Map<string, GridValue>,
  name: string,
  port: number,
  isWritten: (key: Key) => boolean,
): void {
  if (!OVERLAYS.some(({ keys: [wanted] }) => merged.has(idOf(wanted)))) return;
  const settings = new Settings([...merged.values()], new Report());
  const set = (cause: Key, key: Key, text: string) => {
    const value = { ...merged.get(idOf(cause))!, name: key.name, section: key.section, text };
    return merged.set(idOf(key), value) && text;
  };
  const fill = (cause: Key, key: Key, text: string) =>
    merged.get(idOf(key))?.text ?? set(cause, key, text);

  const derived = OVERLAYS.flatMap((overlay) => {
    const { scheme, domain, file, keys: [cause, portKey, fileKey] } = overlay;
    if (!settings.get(cause)) return [];
    const listen = overlay === TOR
      ? `tcp:${fill(cause, LOCAL_PORT, String(port))}:interface=127.0.0.1`
      : "listen:i2p";
    if (overlay === I2P) fill(cause, KEYS.i2p["sam.port"], SAM_PORT);
    const outerPort = fill(cause, portKey, String(SERVICE_PORT));
    const hint = `${scheme}${name}.from-identity.${domain}:${outerPort}`;
    const isUsable = fill(cause, fileKey, file) === file && settings.areValid(portKey, LOCAL_PORT);
    return isUsable ? { overlay, cause, listen, hint } : [];
  });
  if (derived.length === 0 || !settings.areValid(TUB_LOCATION)) return;
  const { cause } = derived[0];
  const given = settings.get(TUB_LOCATION);
  const isKept = settings.get(KEYS.node["reveal-IP-address"]) || isWritten(TUB_LOCATION);
  const hints = isKept && Array.isArray(given) ? given : [];

  const isDerived = (hint: string) =>
    derived.some(({ overlay }) => hint.startsWith(overlay.scheme));
  if (!isWritten(TUB_PORT) && hints.every(isDerived)) {
    set(cause, TUB_PORT, derived.map(({ listen }) => listen).join(","));
  } else if (!isWritten(TUB_PORT) && Array.isArray(settings.get(TUB_PORT))) {
    // Tor forwards to the port that the other addresses have. I2P needs an entry of its own.
    const own = derived.find(({ overlay }) => overlay === I2P);
    const sockets = merged.get(idOf(TUB_PORT))!;
    if (own) merged.set(idOf(TUB_PORT), { ...sockets, text: `${sockets.text},${own.listen}` });
  }
  const lacking = derived.filter(({ overlay }) => !hints.some((h) => h.startsWith(overlay.scheme)));
  if (lacking.length === 0) return;
  set(cause, TUB_LOCATION, [...hints, ...lacking.map(({ hint }) => hint)].join(","));
}

/** Derived unless one is stored, so that an address can be added without a change to the identity. */
export function overlayKeysOf(
  config: NodeConfig,
  stored: NodeFiles,
  seedFor: (purpose: string) => Uint8Array,
): NodeFiles {
  return new Map(
    OVERLAYS.filter(({ pathIn, file }) => pathIn(config)?.endsWith(`/${file}`))
      .map(({ file, keyOf, domain }) => [file, stored.get(file) ?? keyOf(seedFor(domain))]),
  );
}

/** Replaces each stand-in whose key is among `files`. */
export function withOverlayHosts(text: string, files: NodeFiles): string {
  for (const { scheme, domain, file, hostOf } of OVERLAYS) {
    const key = files.get(file);
    const standIn = new RegExp(`(?<=\\b${scheme})[\\w.-]+\\.from-identity\\.${domain}\\b`);
    if (key) text = text.replace(standIn, () => hostOf(key));
  }
  return text;
}
