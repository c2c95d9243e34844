// What an alias, an SFTP account or drop-upload leads to. A cap is a secret, so a grid file only names it.

import { isKind } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";
import { aliasNameProblem } from "../files/aliases.ts";
import type { Place, Report } from "../diagnostic.ts";
import { BOOLEAN } from "../syntax/values.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import type { AliasesLayer, Layer, Reader } from "./block.ts";
import { type DeclaredNode, type DeclaredRoot, type Group, NAME, NAME_RULE } from "./grid.ts";
import { strictMapping } from "./mapping.ts";
import { looksSecret } from "./table.ts";

export const ROOT_HELP = "write { directory: NAME } for one of the file's directories, or " +
  "{ secret: NAME } and store a cap with `tahoe config secrets GRIDFILE --set NAME`";

/** `given` is what the file has at `path`. It is not shown if it looks like a secret. */
export function refuseValue(
  { yaml, report }: Pick<Reader, "yaml" | "report">,
  given: unknown,
  path: YamlPath,
  problem: string,
  help: string,
): undefined {
  const [place, field] = [yaml.placeOf(path), path.at(-1)];
  if (!looksSecret(JSON.stringify(given))) {
    return void report.error(place, "bad-value", `"${field}" ${problem}`, { help });
  }
  const { file, span } = place;
  const hidden = { file, span: span && { ...span, source: span.source.replace(/\S/g, "*") } };
  report.error(hidden, "exposed", `"${field}" is a secret, and a grid file holds none`, { help });
}

/** Undefined, with the mistake reported, unless it is true or false. */
export function readBoolean(
  reader: Pick<Reader, "yaml" | "report">,
  given: unknown,
  path: YamlPath,
): boolean | undefined {
  try {
    return BOOLEAN.parse(typeof given === "string" ? given.trim() : "");
  } catch (error) {
    if (!isKind(error, "malformed")) throw error;
    return refuseValue(reader, given, path, error.message, error.hint!);
  }
}

export function readRoot(reader: Reader, given: unknown, path: YamlPath): DeclaredRoot | undefined {
  const { yaml, report, directories } = reader;
  const fields = (typeof given === "object" ? given ?? {} : {}) as Record<string, unknown>;
  const kinds = (["directory", "secret"] as const).filter((kind) => Object.hasOwn(fields, kind));
  const [kind] = kinds;
  const name = fields[kind];
  if (kinds.length !== 1 || typeof name !== "string") {
    return refuseValue(reader, given, path, "has to name a secret or a directory", ROOT_HELP);
  }
  if (!NAME.test(name)) {
    return refuseValue(reader, given, path, `needs the name of a ${kind}`, NAME_RULE);
  }
  strictMapping(reader, fields, path, [kind, "read_only"]);
  const place = yaml.placeOf([...path, kind]);
  if (kind === "directory" && directories && !directories.has(name)) {
    const guess = closestTo(name, directories.keys());
    return void report.error(place, "bad-value", `there is no "${name}" under "directories"`, {
      help: guess ? `did you mean "${guess}"?` : `add "directories: [${name}]" to the file`,
    });
  }
  const isReadOnly = Object.hasOwn(fields, "read_only") &&
    readBoolean(reader, fields.read_only, [...path, "read_only"]);
  return isReadOnly === undefined ? undefined : { kind, name, isReadOnly };
}

export function readAliasesLayer(reader: Reader, given: unknown, path: YamlPath): AliasesLayer {
  const { yaml, report } = reader;
  const byName = new Map<string, DeclaredRoot | null>();
  for (const [name, value] of Object.entries(yaml.mapping(given, path) ?? {})) {
    const at = [...path, name];
    const problem = aliasNameProblem(name);
    if (problem) report.error(yaml.placeOf(at, "key"), "bad-value", problem);
    const root = value === null ? null : readRoot(reader, value, at);
    if (root !== undefined) byName.set(name, root);
  }
  return { place: yaml.placeOf(path, "key"), byName };
}

/** A cap opens all that is under it, so `defaults.all`, the first layer, gives none to a server. */
export function mergeAliases(
  { group, isClient }: { group: Group; isClient: boolean },
  layers: readonly Layer[],
  report: Report,
): Map<string, DeclaredRoot> {
  const declared = layers.slice(group === "gateways" ? 0 : 1).flatMap((each) => each.aliases ?? []);
  const aliases = new Map<string, DeclaredRoot>();
  if (isClient) {
    for (const [name, root] of declared.flatMap(({ byName }) => [...byName])) {
      root ? aliases.set(name, root) : aliases.delete(name);
    }
  } else if (layers.at(-1)!.aliases) warnOfNoUse(layers.at(-1)!.aliases!.place, report);
  return aliases;
}

function warnOfNoUse(place: Place, report: Report): void {
  report.warning(place, "suspicious", "these aliases have no effect on this node", {
    help: "give them to a gateway, or to a server that has a web.port",
  });
}

export function rootsOf(node: DeclaredNode): DeclaredRoot[] {
  return [...node.aliases.values(), ...rootsBesideAliases(node)];
}

export function rootsBesideAliases({ accounts, dropUploadRoot }: DeclaredNode): DeclaredRoot[] {
  const homes = [...accounts?.values() ?? []].map(({ root }) => root);
  return dropUploadRoot ? [...homes, dropUploadRoot] : homes;
}
