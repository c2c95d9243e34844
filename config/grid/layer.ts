// One block of a grid file: a node's own lines, or shared defaults. Each is read once.

import { isIPv6 } from "node:net";
import { isKind } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";
import { parseZoneName } from "../files/zones.ts";
import { ALL_KEYS, keysOfSection } from "../keys/keys.ts";
import { RETIRED_SECTIONS } from "../keys/retired.ts";
import { checkSections, isMisnamedBackup, reportMisnamedBackup } from "../keys/settings.ts";
import { badValue, integer, LIST } from "../syntax/values.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import { readAccountsLayer } from "./accounts.ts";
import type { Layer, PeerGroup, Reader } from "./block.ts";
import type { UnitSettings } from "./grid.ts";
import { strictMapping } from "./mapping.ts";
import { readAliasesLayer } from "./roots.ts";
import { readSection } from "./section.ts";
import { isOpenSection, SECTIONS } from "./table.ts";

export const FIELDS = [
  "host",
  "port",
  "zone",
  "use_introducers",
  "static_servers",
  "aliases",
  "sftp_accounts",
  "unit",
];
export const NO_NAMES: readonly string[] = [];

// Nothing here needs quoting in a unit, and a path cannot climb.
export const UNIT_PATH = /^(\/(?!\.\.?(\/|$))[\w.@+-]+)+$/;
const PATH_RULE = "an absolute path of letters, digits and . _ - + @";
export const UNIT_FIELDS = {
  directory: { pattern: UNIT_PATH, rule: PATH_RULE },
  user: { pattern: /^[a-z_][a-z0-9_-]{0,30}$/, rule: "a user's name" },
  executable: { pattern: UNIT_PATH, rule: PATH_RULE },
};

export function readLayer(reader: Reader, value: unknown, path: YamlPath): Layer {
  const { yaml, report } = reader;
  const fields = yaml.mapping(value, path);
  const layer: Layer = { unit: {}, values: new Map(), refused: [], unsure: !fields };
  function read<T>(at: YamlPath, given: unknown, parse: (text: string) => T) {
    const place = yaml.placeOf(at);
    try {
      if (typeof given !== "string") throw badValue("has to be one value");
      return { value: parse(given.trim()), place };
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      report.error(place, "bad-value", `"${at.at(-1)}" ${error.message}`, { help: error.hint });
      layer.unsure = true;
    }
  }

  for (const [name, given] of Object.entries(fields ?? {})) {
    const at = [...path, name];
    if (name === "host") layer.host = read(at, given, parseHost);
    else if (name === "port") layer.port = read(at, given, integer(1, 65535).parse);
    else if (name === "zone") {
      layer.zone = given === null ? null : read(at, given, parseZoneName)?.value;
      if (layer.zone) checkZoneIsUsed(reader, at);
    } else if (name === "use_introducers") layer.introducers = select("introducers", given, at);
    else if (name === "static_servers") layer.staticServers = select("servers", given, at);
    else if (name === "aliases") layer.aliases = readAliasesLayer(reader, given, at);
    else if (name === "sftp_accounts") layer.accounts = readAccountsLayer(reader, given, at);
    else if (name === "unit") readUnit(given, at);
    else if (keysOfSection(name) || isOpenSection(name)) readSection(reader, layer, given, at);
    else {
      reportStranger(reader, name, at);
      layer.unsure = true;
    }
  }
  return layer;

  function readUnit(given: unknown, at: YamlPath): void {
    const known = Object.keys(UNIT_FIELDS) as (keyof UnitSettings)[];
    const unit = strictMapping(reader, given, at, known);
    for (const field of known.filter((field) => Object.hasOwn(unit, field))) {
      layer.unit[field] = read([...at, field], unit[field], (text) => {
        if (UNIT_FIELDS[field].pattern.test(text)) return text;
        throw badValue(`has to be ${UNIT_FIELDS[field].rule}`);
      })?.value;
    }
  }

  function select(group: PeerGroup, given: unknown, at: YamlPath): readonly string[] {
    const { list, set } = reader.peers[group];
    if (given === "all") return list;
    if (given === "none") return NO_NAMES;
    const items = Array.isArray(given) ? given : read(at, given, LIST.parse)?.value ?? [];
    const names = items.flatMap((item, i) =>
      read(Array.isArray(given) ? [...at, i] : at, item, String) ?? []
    ).filter(({ value, place }) => {
      if (set.has(value)) return true;
      const guess = closestTo(value, list);
      report.error(place, "bad-value", `there is no "${value}" under "${group}"`, {
        help: guess ? `did you mean "${guess}"?` : "write all, none, or a list of names",
      });
      layer.unsure = true;
    });
    return [...new Set(names.map(({ value }) => value))];
  }
}

function checkZoneIsUsed({ yaml, report }: Reader, at: YamlPath): void {
  const group = at[0] === "defaults" ? at[1] : at[0];
  if (group === "servers" || group === "all") return;
  report.warning(yaml.placeOf(at, "key"), "suspicious", `"zone" has no effect on ${group}`, {
    help: "remove it: only servers hold shares, so only they have zones",
  });
}

function reportStranger({ yaml, report }: Reader, name: string, at: YamlPath): void {
  const place = yaml.placeOf(at, "key");
  if (RETIRED_SECTIONS.has(name)) return checkSections([{ name, place }], report);
  if (isMisnamedBackup(name)) return reportMisnamedBackup({ name, place }, report);
  const homes = ALL_KEYS.filter((key) => key.name.toLowerCase() === name.toLowerCase());
  if (homes.length > 0) {
    return report.error(place, "misplaced-key", `"${name}" belongs in a section`, {
      help: `indent it under ${homes.map((key) => `"${key.section}:"`).join(" or ")}`,
    });
  }
  const guess = closestTo(name, [...FIELDS, ...SECTIONS]);
  report.error(place, "unknown-key", `a node has no key "${name}"`, {
    help: guess
      ? `did you mean "${guess}"?`
      : `it takes ${FIELDS.join(", ")}, and the sections of tahoe.cfg: ${
        SECTIONS.join(", ")
      }, backup.NAME`,
  });
}

function parseHost(text: string): string {
  const host = text.replace(/^\[(.*)\]$/, "$1");
  if (isIPv6(host) || /^[\w.-]{1,253}$/.test(host)) return host;
  throw badValue("has to be a host name or an IP address", 'a port goes in "port:"');
}
