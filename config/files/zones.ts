// The `zones` of private/servers.yaml: which servers stand at one site. Python passes over it.

import { stringify } from "yaml";
import { isKind } from "../../base/errors.ts";
import type { Report } from "../diagnostic.ts";
import type { ServerEntry, Zones } from "../node_config.ts";
import { badValue, LIST } from "../syntax/values.ts";
import type { YamlFile } from "../syntax/yaml_file.ts";

export const ZONE_NAME = /^[A-Za-z0-9][\w.-]{0,62}$/;
/** Any other ID means something only in the file that lists it. */
export const ANNOUNCED_ID = /^v0-[a-z2-7]{52}$/;

/** Case is dropped, so that `Oslo` and `oslo` cannot pass for two sites. */
export function parseZoneName(text: string): string {
  if (ZONE_NAME.test(text)) return text.toLowerCase();
  throw badValue(
    "cannot be a zone's name",
    "use up to 63 of a-z, 0-9, . - and _, and start with a letter or digit",
  );
}

/** `listed` has every ID under `storage:`, and `servers` those entries that could be read. */
export function readZones(
  yaml: YamlFile,
  value: unknown,
  { listed, servers }: { listed: ReadonlySet<string>; servers: readonly ServerEntry[] },
  report: Report,
): Zones {
  const zones = new Map<string, string>();
  for (const [typed, given] of Object.entries(yaml.mapping(value, ["zones"]) ?? {})) {
    const path = ["zones", typed];
    let zone: string;
    try {
      zone = parseZoneName(typed);
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      report.error(yaml.placeOf(path, "key"), "bad-value", `"${typed}" ${error.message}`, {
        help: error.hint,
      });
      continue;
    }
    const ids: unknown[] = typeof given === "string" ? LIST.parse(given) : [given ?? []].flat();
    ids.forEach((id, i) => {
      const place = yaml.placeOf([...path, i]);
      // A nickname will not do: a server chooses its own, and could choose another's.
      if (typeof id !== "string" || !(listed.has(id) || ANNOUNCED_ID.test(id))) {
        const meant = servers.find(({ nickname }) => nickname === id);
        return report.error(place, "bad-value", `zone "${zone}" lists what is no server's ID`, {
          help: meant
            ? `write its ID, ${meant.id}`
            : 'list names under "storage:", or the IDs v0-... that `tahoe status --json` shows',
        });
      }
      const other = zones.get(id) ?? zone;
      if (other === zone) return void zones.set(id, zone);
      report.error(place, "conflict", `a server is in both "${other}" and "${zone}"`, {
        help: "keep it in one zone",
      });
    });
  }
  return zones;
}

export function idsByZone(zones: Zones): Map<string, string[]> {
  return Map.groupBy(zones.keys(), (id) => zones.get(id)!);
}

export function formatZones(zones: Zones): string {
  // Python reads YAML 1.1, in which many plain words are not text.
  return zones.size === 0
    ? ""
    : stringify({ zones: Object.fromEntries(idsByZone(zones)) }, { version: "1.1" });
}
