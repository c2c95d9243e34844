// The sum of many checks, in Python's JSON. Only what is wrong is kept, so a healthy tree costs nothing.

import { checkJson, corruptSharesJson } from "./check_json.ts";
import { isComplete, isHealthy } from "./health.ts";
import type { Outcome } from "./repair.ts";

export class DeepCheckTally {
  /** Those that were unhealthy, or had a corrupt share. */
  readonly troubled: { readonly path: readonly string[]; readonly outcome: Outcome }[] = [];
  #checked = 0;

  get checked(): number {
    return this.#checked;
  }

  add(path: readonly string[], outcome: Outcome): void {
    this.#checked++;
    const { before } = outcome;
    if (!isHealthy(before) || before.corrupt.length > 0) this.troubled.push({ path, outcome });
  }

  json(withRepair: boolean): Record<string, unknown> {
    const outcomes = this.troubled.map(({ outcome }) => outcome);
    const countsOf = (when: "before" | "after", suffix: string): Record<string, number> => {
      const unhealthy = outcomes.filter((outcome) => !isComplete(outcome[when])).length;
      const countOf = (verdict: string): number =>
        outcomes.filter((outcome) => outcome[when].verdict === verdict).length;
      return {
        [`count-objects-healthy${suffix}`]: this.#checked - unhealthy,
        [`count-objects-unhealthy${suffix}`]: unhealthy,
        [`count-objects-degraded${suffix}`]: countOf("degraded"),
        [`count-objects-lost${suffix}`]: countOf("lost"),
        [`count-corrupt-shares${suffix}`]:
          outcomes.flatMap((outcome) => outcome[when].corrupt).length,
      };
    };
    const common = {
      "count-objects-checked": this.#checked,
      "list-corrupt-shares": outcomes.flatMap(({ before }) => corruptSharesJson(before)),
      "list-unhealthy-files": this.troubled.filter(({ outcome }) => !isHealthy(outcome.before))
        .map(({ path, outcome }) => [path, checkJson(outcome.before)]),
    };
    if (!withRepair) return { ...common, ...countsOf("before", "") };
    const attempts = outcomes.filter(({ wasAttempted }) => wasAttempted);
    const successes = attempts.filter(({ after }) => isHealthy(after)).length;
    return {
      ...common,
      ...countsOf("before", "-pre-repair"),
      ...countsOf("after", "-post-repair"),
      "count-repairs-attempted": attempts.length,
      "count-repairs-successful": successes,
      "count-repairs-unsuccessful": attempts.length - successes,
      "list-remaining-corrupt-shares": outcomes.flatMap(({ after }) => corruptSharesJson(after)),
    };
  }
}
