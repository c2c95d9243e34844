// A section of tahoe.cfg as a grid file writes it.

import { isKind } from "../../base/errors.ts";
import { ALIAS_PATH, PATTERNS } from "../syntax/backup_values.ts";
import { formatAssignment } from "../syntax/ini.ts";
import { BACKUP_SECTION, type Key, keysOfSection } from "../keys/keys.ts";
import { labelOf, Settings } from "../keys/settings.ts";
import { badValue } from "../syntax/values.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import { type GridValue, NAME, NAME_RULE, type Reference } from "./grid.ts";
import type { Layer, Reader } from "./block.ts";
import { idOf, isFurlKey, isOpenSection, keyNamed, looksSecret } from "./table.ts";
import { serviceOf, takesSecret } from "./table.ts";
import { DROP_UPLOAD_ROOT, readDropUploadRoot } from "./unattended.ts";

const STAND_IN_FURL = `pb://${"a".repeat(32)}@tcp:secret.invalid:1/secret`;

export function readSection(reader: Reader, layer: Layer, given: unknown, path: YamlPath): void {
  const { yaml, report } = reader;
  const section = String(path.at(-1));
  const mapping = yaml.mapping(given, path);
  if (!mapping) layer.unsure = true;
  // Null takes back an inherited backup as a whole.
  if (given === null && BACKUP_SECTION.test(section)) {
    for (const key of keysOfSection(section)!) layer.values.set(idOf(key), null);
  }
  const assigned: GridValue[] = [];
  for (const [typed, value] of Object.entries(mapping ?? {})) {
    const named = { section, name: typed.toLowerCase() };
    if (section === "drop_upload" && named.name === DROP_UPLOAD_ROOT) {
      readDropUploadRoot(reader, layer, value, [...path, typed]);
      continue;
    }
    const key = keyNamed(named);
    const keyPlace = yaml.placeOf([...path, typed], "key");
    const valuePlace = yaml.placeOf([...path, typed]);
    const empty = { ...named, text: "", keyPlace, valuePlace };
    if (!key && !isOpenSection(section)) {
      // It is passed on, to be reported as it would be in tahoe.cfg.
      const stranger = { ...empty, text: typeof value === "string" ? value : "?" };
      assigned.push(stranger);
      layer.values.set(idOf(named), stranger);
      continue;
    }
    try {
      if (!/^\w[\w.-]*$/.test(typed)) throw badValue("is not a name that tahoe.cfg can hold");
      const read = value === null ? null : { ...empty, ...valueOf(key, value) };
      layer.values.set(idOf(named), read);
      if (read) assigned.push(read);
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      const code = typeof value === "string" && looksSecret(value) ? "exposed" : "bad-value";
      report.error(valuePlace, code, `${labelOf(named)} ${error.message}`, { help: error.hint });
      if (key) layer.refused.push(key);
      layer.unsure = true;
    }
  }
  // Defaults that every node overrides are checked too.
  new Settings(assigned, report);
}

function valueOf(key: Key | undefined, value: unknown): { text: string; reference?: Reference } {
  const items = [value].flat();
  if (!items.every((item) => typeof item === "string")) {
    return { text: isFurlKey(key) ? STAND_IN_FURL : "", reference: referenceIn(key, value) };
  }
  if (key?.type === PATTERNS && Array.isArray(value) && items.some((item) => item.includes(","))) {
    throw badValue("has a pattern with a comma", "write ? for it, or use exclude_from");
  }
  const text = items.join(",").trim();
  if (looksSecret(text) || (isFurlKey(key) && text !== "")) {
    throw badValue("is a secret, and a grid file holds none", formsOf(key));
  }
  try {
    if (/(?![\n\t])[\p{Cc}\p{Zl}\p{Zp}]/u.test(text)) throw new RangeError();
    formatAssignment("key", text);
  } catch {
    throw badValue("holds a control character, or a line that tahoe.cfg cannot hold");
  }
  return { text };
}

function referenceIn(key: Key | undefined, value: unknown): Reference {
  if (!takesSecret(key)) throw badValue("has to be a value, or a list of values");
  const [[kind, name] = [], ...more] = Object.entries(value as object);
  const allowed = kind === "secret" || (kind === "node" && serviceOf(key));
  if (!allowed || more.length > 0 || typeof name !== "string") {
    throw badValue("is not a reference that this key takes", formsOf(key));
  }
  if (!NAME.test(name)) throw badValue(`needs the name of a ${kind}`, NAME_RULE);
  return kind === "node" ? { node: name } : { secret: name };
}

function formsOf(key: Key | undefined): string {
  if (key?.type === ALIAS_PATH) {
    return 'give the node an alias under "aliases", and write ALIAS:PATH';
  }
  return `write ${serviceOf(key) ? "{ node: NAME } for a node of this grid, or " : ""}` +
    "{ secret: NAME }, and store the value with `tahoe config secrets GRIDFILE --set NAME`";
}
