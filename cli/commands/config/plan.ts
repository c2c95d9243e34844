import { describePlan } from "../../../config/apply/describe.ts";
import { planChanges } from "../../../config/apply/plan.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { TARGET_FLAGS, targetOf } from "./target.ts";

export const command = defineCommand({
  usage: "GRIDFILE [NODEDIR]",
  arity: [1, 2],
  description: "Show what `apply` would change in a node's directory, hand edits included.\n" +
    "The exit code is 0 for nothing, 2 for changes and 1 for an error.",
  flags: TARGET_FLAGS,
  examples: ["tahoe config plan grid.yaml --node s1 /var/lib/tahoe/s1"],

  async run(invocation) {
    const target = await targetOf(invocation);
    if (!target) return 1;
    const plan = await planChanges(target.directory, target.files);
    const same = plan.changes.length === 0;
    const isNew = plan.changes.length === target.files.size &&
      plan.changes.every(({ action }) => action === "create");
    const restart = plan.needsRestart && !isNew ? " They need a restart." : "";
    await print([
      ...describePlan(plan),
      same ? `${target.name} is up to date.` : `${target.name} has changes to apply.${restart}`,
    ]);
    return same ? 0 : 2;
  },
});
