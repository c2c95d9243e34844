import { asciiJson } from "../../../base/ascii_json.ts";
import {
  CHECK_FLAGS,
  checkEach,
  corruptSharesIn,
  type Findings,
  findingsIn,
  leaseVerdictOn,
  summaryOf,
  verdictOn,
} from "./checking.ts";
import { defineCommand } from "../../syntax/command.ts";
import { parseJson } from "../../../node/tree/web/client.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { describe } from "../../places/grid_path.ts";
import { print } from "../../terminal/print.ts";
import { quotedIfNeeded } from "../../../base/quoting.ts";

export const command = defineCommand({
  usage: "[PATH...]",
  arity: [0, Infinity],
  description: "Count the shares of a file or directory, and say whether it is healthy.\n" +
    "Without --strict, the exit code is 0 whenever the check could be made.",
  flags: CHECK_FLAGS,
  examples: ["tahoe check work:report.pdf", "tahoe check --verify --repair --strict URI:CHK:..."],

  run: ({ flags, args, globals }) =>
    checkEach(args, globals, flags, async (gateway, place, query) => {
      const route = routeOf(place, { t: "check", output: "JSON", ...query });
      const text = await gateway.text("POST", route);
      const findings = findingsIn(parseJson(text));
      await print(flags.raw ? asciiJson(text) : linesFor(findings, flags.repair));
      if (findings.repairError && !flags.raw) {
        console.error(`cannot repair ${describe(place, "the cap")}: ${findings.repairError}`);
      }
      return [verdictOn(findings.after), leaseVerdictOn(findings, describe(place, "the cap"))];
    }),
});

function linesFor(findings: Findings, afterRepair?: boolean): string[] {
  const { results, "storage-index": storageIndex } = findings.before;
  const lines = [
    `Summary: ${summaryOf(findings, afterRepair)}`,
    ` storage index: ${quotedIfNeeded(storageIndex)}`,
  ];
  if ("count-shares-good" in results) {
    const encoding = `${results["count-shares-needed"]}-of-${results["count-shares-expected"]}`;
    lines.push(` good-shares: ${results["count-shares-good"]} (encoding is ${encoding})`);
    lines.push(` wrong-shares: ${results["count-wrong-shares"]}`);
  }
  const corrupt = corruptSharesIn(findings);
  if (corrupt.length > 0) lines.push(" corrupt shares:", ...corrupt.map((share) => `  ${share}`));
  if (findings.repair) lines.push(` repair ${findings.repair}`);
  return lines;
}
