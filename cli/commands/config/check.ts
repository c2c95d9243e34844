import { checkNode } from "../../../config/check.ts";
import {
  type Diagnostic,
  formatDiagnostic,
  type Place,
  Report,
} from "../../../config/diagnostic.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import { zoneSummaryOf } from "../../../config/rules/zone_rules.ts";
import { asciiJson } from "../../../base/ascii_json.ts";
import { counted } from "../../../base/counted.ts";
import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { print } from "../../terminal/print.ts";

interface Outcome {
  readonly diagnostics: readonly Diagnostic[];
  readonly summary?: readonly string[];
  readonly notes?: readonly string[];
}

export const command = defineCommand({
  usage: "[NODEDIR | GRIDFILE]",
  arity: [0, 1],
  description: "Report every mistake in a node's configuration, or in a grid file. It works\n" +
    "offline and changes nothing. The exit code is 1 if there is an error.",
  flags: { json: { help: "print the diagnostics as JSON" } },
  examples: ["tahoe config check", "tahoe config check grid.yaml --json"],

  async run({ flags, args, globals }) {
    const path = nodeDirectoryOf(globals, { positional: args[0] });
    const { diagnostics, summary, notes }: Outcome = args.length > 0 && await isGridFile(path)
      ? await checkGridFile(args[0].startsWith("~") ? path : args[0])
      : await checkNodeDirectory(path);
    const errors = diagnostics.filter(({ severity }) => severity === "error").length;
    if (flags.json) {
      const result = { ok: errors === 0, diagnostics: diagnostics.map(jsonOf), summary, notes };
      await print(asciiJson(JSON.stringify(result, null, 2)));
    } else {
      for (const diagnostic of diagnostics) console.error(formatDiagnostic(diagnostic));
      const counts = [counted(errors, "error"), counted(diagnostics.length - errors, "warning")];
      const noted = (notes ?? []).map((note) => `note: ${note}`);
      if (!globals.quiet) await print([...summary ?? [], ...noted, counts.join(", ")]);
    }
    return errors === 0 ? 0 : 1;
  },
});

async function isGridFile(path: string): Promise<boolean> {
  if (/(^|[/\\])(tahoe\.cfg|private[/\\](servers|introducers)\.yaml)$/.test(path)) {
    throw new TahoeError("usage", `${path} is one file of a node`, {
      hint: "name the node's directory, and all its files are checked",
    });
  }
  const info = await Deno.stat(path).catch(() => undefined);
  return info ? !info.isDirectory : /\.ya?ml$/i.test(path);
}

async function checkNodeDirectory(path: string): Promise<Outcome> {
  const diagnostics = await checkNode(path);
  if (diagnostics.some(({ severity }) => severity === "error")) return { diagnostics };
  const { config } = await loadNodeConfig(path);
  return { diagnostics, summary: config && zoneSummaryOf(config) };
}

async function checkGridFile(path: string): Promise<Outcome> {
  const { loadGrid, notesOn, summaryOf } = await import("../../../config/grid/load.ts");
  try {
    const { grid, diagnostics } = await loadGrid(path);
    return { diagnostics, summary: grid && summaryOf(grid), notes: grid && notesOn(grid) };
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    const report = new Report();
    report.error({ file: path }, "unreadable", error.message, { help: error.hint });
    return { diagnostics: report.diagnostics };
  }
}

function jsonOf(diagnostic: Diagnostic): unknown {
  const { severity, code, message, help, related } = diagnostic;
  const flat = ({ file, span }: Place) => ({ file, ...span });
  return { ...flat(diagnostic), severity, code, message, help, related: related.map(flat) };
}
