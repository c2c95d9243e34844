import { asciiJson } from "../../../base/ascii_json.ts";
import { formatCap, parseCap, readOnlyOf } from "../../../core/caps.ts";
import { messageOf } from "../../../base/errors.ts";
import { readAliases } from "../../../config/files/aliases.ts";
import { byCodePoint, padded, widthOf } from "../../terminal/code_points.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS } from "../../gateway/gateway.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { print } from "../../terminal/print.ts";
import { quoted, quotedIfControl } from "../../../base/quoting.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "List the aliases and their caps.",
  flags: {
    ...GATEWAY_FLAGS,
    "readonly-uri": { help: "show read-only caps" },
    json: { help: "show both caps of each, as JSON" },
  },
  examples: ["tahoe list-aliases --readonly-uri"],

  async run({ flags, globals }) {
    const aliases = await readAliases(nodeDirectoryOf(globals));
    const rows: [string, { readwrite: string; readonly: string }][] = [];
    for (const name of [...aliases.keys()].sort(byCodePoint)) {
      try {
        const cap = parseCap(aliases.get(name)!.replace(/^(?:ro|imm)\./, ""));
        rows.push([name, { readwrite: formatCap(cap), readonly: formatCap(readOnlyOf(cap)) }]);
      } catch (error) {
        console.error(`tahoe: alias ${quoted(name)}: ${messageOf(error)}`);
      }
    }
    const width = rows.reduce((most, [name]) => Math.max(most, widthOf(quoted(name))), 0);
    const shown = flags["readonly-uri"] ? "readonly" : "readwrite";
    await print(
      flags.json
        ? asciiJson(JSON.stringify(Object.fromEntries(rows), null, 4))
        : rows.map(([name, caps]) =>
          `${padded(quotedIfControl(name), width, "left")}: ${caps[shown]}`
        ),
    );
    return rows.length === aliases.size ? 0 : 1;
  },
});
