import {
  CHECK_FLAGS,
  checkEach,
  corruptSharesIn,
  type Findings,
  findingsIn,
  leaseVerdictOn,
  summaryOf,
  type Verdict,
  verdictOn,
} from "./checking.ts";
import { defineCommand } from "../../syntax/command.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";
import type { WalkLine } from "../../../node/tree/web/lines.ts";
import { walk } from "../../gateway/walk.ts";

const OBJECTS_PER_PROGRESS_LINE = 100;

export const command = defineCommand({
  usage: "[PATH...]",
  arity: [0, Infinity],
  description: "Check everything that can be reached from a directory, as `check` does for one.\n" +
    "The exit code is 1 if some part could not be read.",
  flags: { ...CHECK_FLAGS, verbose: { short: "v", help: "print a line for each object" } },
  examples: ["tahoe deep-check --add-lease tahoe:", "tahoe deep-check --repair --strict photos:"],

  run: ({ flags, args, globals }) =>
    checkEach(args, globals, flags, async (gateway, root, query) => {
      const tally = new Tally();
      const show = (visit: WalkLine): string[] => {
        const json = visit[flags.repair ? "check-and-repair-results" : "check-results"];
        const path = quoted(visit.path.join("/") || "<root>");
        const findings = findingsIn(json);
        // A gateway answers for what it will not check, such as a blacklisted file, as for a literal.
        if (visit["storage-index"] && !findings.before["storage-index"]) {
          console.error(`ERROR: ${path}: the gateway did not check it`);
          tally.verdicts.add("error");
          return [];
        }
        tally.add(findings);
        tally.verdicts.add(leaseVerdictOn(findings, path));
        if (findings.repairError && !flags.raw) {
          console.error(`cannot repair ${path}: ${findings.repairError}`);
        }
        const { objects } = tally;
        return [
          ...(objects % OBJECTS_PER_PROGRESS_LINE === 0 ? [`${objects} objects checked..`] : []),
          ...(flags.verbose ? [`${path}: ${summaryOf(findings, flags.repair)}`] : []),
          ...corruptSharesIn(findings).map((share) => ` corrupt: ${share}`),
          ...(findings.repair ? [` repair ${findings.repair}`] : []),
        ];
      };
      const route = routeOf(root, { t: "stream-deep-check", ...query });
      const { finished, errors } = await walk(gateway, route, { raw: flags.raw, show });
      if (finished && !flags.raw) await print(tally.lines(flags.repair));
      return errors > 0 ? ["error"] : tally.verdicts;
    }),
});

class Tally {
  readonly verdicts = new Set<Verdict>();
  objects = 0;
  readonly #healthy = { before: 0, after: 0 };
  readonly #repairs = { successful: 0, failed: 0 };

  add(findings: Findings): void {
    this.objects++;
    this.verdicts.add(verdictOn(findings.after));
    if (verdictOn(findings.before) === "healthy") this.#healthy.before++;
    if (verdictOn(findings.after) === "healthy") this.#healthy.after++;
    if (findings.repair) this.#repairs[findings.repair]++;
  }

  lines(afterRepair?: boolean): string[] {
    const done = `done: ${this.objects} objects checked`;
    const split = (healthy: number): string =>
      `${healthy} healthy, ${this.objects - healthy} unhealthy`;
    if (!afterRepair) return [`${done}, ${split(this.#healthy.before)}`];
    const { successful, failed } = this.#repairs;
    return [
      done,
      ` pre-repair: ${split(this.#healthy.before)}`,
      ` ${successful + failed} repairs attempted, ${successful} successful, ${failed} failed`,
      ` post-repair: ${split(this.#healthy.after)}`,
    ];
  }
}
