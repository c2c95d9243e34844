import { closestTo } from "../../base/spelling.ts";
import type { Report } from "../diagnostic.ts";
import type { YamlFile, YamlPath } from "../syntax/yaml_file.ts";

/** A mapping in which any key but the `known` ones is an error. */
export function strictMapping(
  { yaml, report }: { yaml: YamlFile; report: Report },
  value: unknown,
  path: YamlPath,
  known: readonly string[],
): Readonly<Record<string, unknown>> {
  const mapping = yaml.mapping(value, path) ?? {};
  const what = path.length === 0 ? "the file" : `"${path.at(-1)}"`;
  for (const name of Object.keys(mapping).filter((name) => !known.includes(name))) {
    const guess = closestTo(name, known);
    const place = yaml.placeOf([...path, name], "key");
    report.error(place, "unknown-key", `${what} has no key "${name}"`, {
      help: guess ? `did you mean "${guess}"?` : `its keys are ${known.join(", ")}`,
    });
  }
  return mapping;
}
