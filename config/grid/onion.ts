// A node with `tor: { onion: true }`. Its address comes from its identity, which the compiler does
// not have, so a stand-in holds the address's place until the identity is opened.

import { createHmac } from "node:crypto";
import { onionHostOf, onionKeyOf } from "../../core/onion.ts";
import { Report } from "../diagnostic.ts";
import { type Key, KEYS } from "../keys.ts";
import type { NodeFiles } from "../node_files.ts";
import { ONION_KEY_FILE, SERVICE_PORT } from "../service_keys.ts";
import { Settings } from "../settings.ts";
import type { GridValue } from "./grid.ts";
import { idOf } from "./table.ts";

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION } = KEYS.node;
const STAND_IN = /(?<=\btor:)[\w.-]+\.from-identity\.onion\b/;

/**
 * Adds the keys that an onion service needs and the node lacks. `host` and `port` give no tcp:
 * address to a node that hides its own; `isWritten` says which keys came from lines of their own.
 */
export function addOnionValues(
  merged: Map<string, GridValue>,
  name: string,
  port: number,
  isWritten: (key: Key) => boolean,
): void {
  const onion = merged.get(idOf(KEYS.tor.onion));
  const settings = onion && new Settings([...merged.values()], new Report());
  if (!onion || !settings?.get(KEYS.tor.onion)) return;
  const set = (key: Key, text: string) =>
    merged.set(idOf(key), { ...onion, name: key.name, section: key.section, text });
  const fill = (key: Key, text: string) =>
    (merged.get(idOf(key)) ?? set(key, text).get(idOf(key)))!;

  const localPort = fill(KEYS.tor["onion.local_port"], String(port)).text;
  const externalPort = fill(KEYS.tor["onion.external_port"], String(SERVICE_PORT)).text;
  if (fill(KEYS.tor["onion.private_key_file"], ONION_KEY_FILE).text !== ONION_KEY_FILE) return;
  const given = settings.get(TUB_LOCATION);
  const isKept = settings.get(KEYS.node["reveal-IP-address"]) || isWritten(TUB_LOCATION);
  const hints = isKept && Array.isArray(given) ? given : [];
  if (!settings.areValid(TUB_LOCATION, KEYS.tor["onion.local_port"])) return;
  if (!isWritten(TUB_PORT) && hints.every((hint) => hint.startsWith("tor:"))) {
    set(TUB_PORT, `tcp:${localPort}:interface=127.0.0.1`);
  }
  if (hints.some((hint) => hint.startsWith("tor:"))) return;
  const hint = `tor:${name}.from-identity.onion:${externalPort}`;
  set(TUB_LOCATION, [...hints, hint].join(","));
}

/** Derived unless one is stored, so that an onion can be added without a change to the identity. */
export function onionKeyIn(stored: NodeFiles, secret: string): string {
  return stored.get(ONION_KEY_FILE) ??
    onionKeyOf(createHmac("sha256", secret).update("tahoe grid onion key v1").digest());
}

export function withOnionHost(hints: string, key: string | undefined): string {
  return key ? hints.replace(STAND_IN, () => onionHostOf(key)) : hints;
}
