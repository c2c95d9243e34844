// Writes a commented tahoe.cfg from the key table.

import { formatAssignment } from "../syntax/ini.ts";
import { type Key, keysWith } from "../keys/keys.ts";

const HEADER =
  `# The configuration of the Tahoe-LAFS node in this directory, read when the node starts.
# A key that starts with # is at its default. Write a percent sign as %%.`;

/** Holds every key of `values`, and as comments the other keys that are of use to an operator. */
export function formatConfig(values: ReadonlyMap<Key, string>): string {
  const sections = new Set([...values.keys()].map((key) => key.section));
  const shown = keysWith(sections).filter((key) =>
    values.has(key) ||
    (sections.has(key.section) && !key.unbuilt && !key.isUnlisted &&
      !/_for_testing$|\.furl$/.test(key.name))
  );
  const paragraphs = [...Map.groupBy(shown, (key) => key.section)].map(([section, keys]) => {
    const entries = keys.map((key) => {
      const line = formatAssignment(key.name, values.get(key) ?? key.listedAs ?? key.default ?? "");
      return `# ${key.meaning}\n${values.has(key) ? "" : "#"}${line}`;
    });
    return `[${section}]\n${entries.join("\n\n")}`;
  });
  return `${[HEADER, ...paragraphs].join("\n\n")}\n`;
}
