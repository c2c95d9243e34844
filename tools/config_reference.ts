// Generates the configuration reference from the key table: `deno task reference`.

import { join } from "node:path";
import {
  ALL_KEYS,
  backupKeysOf,
  type Key,
  OPEN_SECTIONS,
  RELOADED_KEYS,
} from "../config/keys/keys.ts";
import { RETIRED_FILES, RETIRED_KEYS, RETIRED_SECTIONS } from "../config/keys/retired.ts";
import { ROOT } from "./checkout.ts";

export const REFERENCE_PATH: string = join(ROOT, "docs/reference/configuration-reference.md");

export function reference(): string {
  const all = [...ALL_KEYS, ...Object.values<Key>(backupKeysOf("NAME"))];
  const sections = [...Map.groupBy(all, (key) => key.section)].flatMap(([section, keys]) => [
    `## [${section}]`,
    table(["Key", "Type", "Default", "Meaning"], keys.map(rowOf)),
  ]);
  const open = OPEN_SECTIONS.map(({ pattern, meaning = "", unbuilt }) => [
    `\`${pattern.source}\``,
    unbuilt ? `Not built: ${unbuilt.feature}.` : meaning,
  ]);
  const retired = [
    ...[...RETIRED_SECTIONS].map(([name, help]) => [`\`[${name}]\``, help]),
    ...[...RETIRED_KEYS].map(([id, { help }]) => [`\`[${id.replace(" ", "] ")}\``, help]),
    ...[...RETIRED_FILES].map(([name, help]) => [`the file \`${name}\``, help]),
  ];
  return [
    "<!-- deno-fmt-ignore-file -->\n<!-- Generated from config/keys/keys.ts by `deno task reference`. -->",
    "# Configuration reference",
    "Every key of `tahoe.cfg`. [Configuration](configuration.md) explains the syntax, the types " +
    "and the rules between keys.",
    ...sections,
    "## Sections whose keys you name",
    table(["Pattern of the section's name", "Note"], open),
    "## From older releases",
    table(["Found", "What to do"], retired),
  ].join("\n\n") + "\n";
}

function rowOf(key: Key): string[] {
  const { name, type, meaning, note, unbuilt } = key;
  const notes = [
    ...(note ? [note] : []),
    ...(RELOADED_KEYS.includes(key) ? ["Taken up on SIGHUP."] : []),
    ...(unbuilt ? [`**Not built** (${unbuilt.feature}): ${unbuilt.severity} if changed.`] : []),
  ];
  const fallback = key.default ? `\`${key.default}\`` : "";
  return [`\`${name}\``, type.name, fallback, [meaning, ...notes].join(" ")];
}

function table(titles: string[], rows: string[][]): string {
  return [titles, titles.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`)
    .join("\n");
}

if (import.meta.main) await Deno.writeTextFile(REFERENCE_PATH, reference());
