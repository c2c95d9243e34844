import { relative } from "node:path";
import { formatDiagnostic } from "../../../config/diagnostic.ts";
import {
  type EffectiveConfig,
  effectiveConfigOf,
  type Origin,
} from "../../../config/output/effective.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import { asciiJson } from "../../../base/ascii_json.ts";
import { printable } from "../../../base/printable.ts";
import { defineCommand } from "../../syntax/command.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { print } from "../../terminal/print.ts";

const ORIGIN_COLUMN = 56;

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Print the configuration that a node would run with, and where each value came\n" +
    "from. Secrets are masked.",
  flags: { json: { help: "print JSON" } },
  examples: ["tahoe config show", "tahoe config show --json /var/lib/tahoe/storage"],

  async run({ flags, args, globals }) {
    const directory = nodeDirectoryOf(globals, { positional: args[0] });
    const { config, settings, diagnostics } = await loadNodeConfig(directory);
    for (const diagnostic of diagnostics) console.error(formatDiagnostic(diagnostic));
    if (!config || !settings) return 1;
    const effective = effectiveConfigOf(config, settings);
    if (flags.json) await print(asciiJson(JSON.stringify(effective, null, 2)));
    else await print(linesOf(effective).map(printable));
  },
});

function linesOf(effective: EffectiveConfig): string[] {
  const { directory, kind, settings, servers, zones = {}, introducers, directories = [] } =
    effective;
  const row = (text: string, origin: Origin): string => {
    const from = origin === "default"
      ? origin
      : relative(directory, origin.file) + (origin.line ? `:${origin.line}` : "");
    return `${`  ${text}`.padEnd(ORIGIN_COLUMN)}  # ${from}`;
  };
  const part = (title: string, rows: string[]) => rows.length > 0 ? ["", title, ...rows] : [];
  return [
    `The ${kind === "client" ? "node" : kind} in ${directory}`,
    ...[...Map.groupBy(settings, ({ section }) => section)].flatMap(([section, keys]) =>
      part(
        `[${section}]`,
        keys.map(({ key, text, origin }) => row(`${key} = ${text ?? "(not set)"}`, origin)),
      )
    ),
    ...part(
      "Static servers",
      servers.map(({ id, nickname, furl, origin }) => row(`${id} "${nickname}" ${furl}`, origin)),
    ),
    ...part("Zones", Object.entries(zones).map(([zone, ids]) => `  ${zone}: ${ids.join(", ")}`)),
    ...part(
      "Introducers",
      introducers.map(({ name, furl, origin }) => row(`${name} ${furl}`, origin)),
    ),
    ...part(
      "Declared directories",
      directories.map(({ name, access, creates, origin }) =>
        row(`${name}: ${access} cap${creates ? ", and the key that creates it" : ""}`, origin)
      ),
    ),
  ];
}
