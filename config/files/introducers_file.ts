// private/introducers.yaml: the introducers that a node announces itself to and learns servers from.

import { stringify } from "yaml";
import { formatFurl, parseFurl } from "../../core/addresses.ts";
import { isKind } from "../../base/errors.ts";
import type { Place, Report } from "../diagnostic.ts";
import type { IntroducerEntry } from "../node_config.ts";
import type { SourceFile } from "../syntax/source.ts";
import { YamlFile } from "../syntax/yaml_file.ts";

export interface PlacedIntroducer extends IntroducerEntry {
  readonly place: Place;
}

const PETNAME = /^[^/\\\p{Cc}]{0,60}$/u;
const HELP = 'under its name, write "furl:" and the line in its private/introducer.furl';

export function readIntroducers(file: SourceFile, report: Report): PlacedIntroducer[] {
  const yaml = YamlFile.read(file, report);
  if (!yaml) return [];
  const root = yaml.mapping(yaml.root, [], ["introducers"]);
  const entries = yaml.mapping(root?.introducers, ["introducers"]) ?? {};
  return Object.entries(entries).flatMap(([petname, value]) => {
    const path = ["introducers", petname];
    const entry = yaml.mapping(value, path, ["furl"]);
    if (!entry) return [];
    const place = yaml.placeOf(path);
    if (!PETNAME.test(petname)) {
      report.error(place, "bad-value", "an introducer's name has to fit in its cache file's name", {
        help: "use at most 60 characters, and no slash or control character",
      });
      return [];
    }
    if (typeof entry.furl !== "string") {
      report.error(place, "missing-key", `introducer "${petname}" has no FURL`, { help: HELP });
      return [];
    }
    try {
      return { petname, furl: parseFurl(entry.furl.trim()), place };
    } catch (error) {
      if (!isKind(error, "malformed")) throw error;
      const message = `introducer "${petname}": furl is ${error.message}`;
      report.error(yaml.placeOf([...path, "furl"]), "bad-value", message, { help: HELP });
      return [];
    }
  });
}

export function formatIntroducers(introducers: readonly IntroducerEntry[]): string {
  const entries = introducers.map(({ petname, furl }) => [petname, { furl: formatFurl(furl) }]);
  return stringify({ introducers: Object.fromEntries(entries) }, { lineWidth: 0, version: "1.1" });
}
