// What a grid file needs to know of the key table. It follows from types and naming conventions,
// so a new key or section needs no change here.

import { ALL_KEYS, type Key, keyNamed, KEYS, OPEN_SECTIONS } from "../keys/keys.ts";
import type { Settings } from "../keys/settings.ts";
import { FURL, LIST, TEXT } from "../syntax/values.ts";

export { keyNamed };

export const SECTIONS: readonly string[] = Object.keys(KEYS);

const SWITCHES = ALL_KEYS.filter((key) => key.name === "enabled");

/** The same for every spelling of one key. */
export function idOf({ section, name }: { section: string; name: string }): string {
  return `${section} ${name.toLowerCase()}`;
}

export function isOpenSection(name: string): boolean {
  return /^[\w.-]+$/.test(name) && OPEN_SECTIONS.some(({ pattern }) => pattern.test(name));
}

/** Python refuses any other section in an introducer's tahoe.cfg. */
export function concernsIntroducers(section: string): boolean {
  return ["node", "connections", "tor", "i2p"].includes(section);
}

export function isFurlKey(key: Key | undefined): boolean {
  return key?.type === FURL;
}

/** Free text can be checked without being read. Keys of open sections have no `Key`. */
export function takesSecret(key: Key | undefined): boolean {
  return !key || isFurlKey(key) || key.type === TEXT || key.type === LIST;
}

export function looksSecret(text: string): boolean {
  return /\bpb(\+\w+)?:\/\/|\bURI:[\w-]+:|\bpriv-v0-|AGE-SECRET-KEY-|PRIVATE KEY-----/.test(text);
}

/** Services that a node offers with `[NAME] enabled`, and that others name by `NAME.furl`. */
export const SERVICES: readonly string[] = SWITCHES.map((key) => key.section)
  .filter((section) => ALL_KEYS.some((key) => isFurlKey(key) && key.name === `${section}.furl`));

/** What a node of the grid has to be, to be named by this key. Undefined if none can be. */
export function serviceOf(key: Key | undefined): string | undefined {
  const service = isFurlKey(key) ? key!.name.replace(/\.furl$/, "") : "";
  return service === "introducer" || SERVICES.includes(service) ? service : undefined;
}

export function isSwitchedOn(settings: Settings, section: string): boolean {
  const key = keyNamed({ section, name: "enabled" });
  return !key || settings.get(key) === true;
}

/** The web API, or a part that is off unless it is asked for, such as SFTP or a backup. */
export function hasFrontEnd(settings: Settings): boolean {
  return settings.get(KEYS.node["web.port"]) !== undefined || settings.backups.size > 0 ||
    SWITCHES.some((key) => key.default === "false" && settings.get(key) === true);
}
