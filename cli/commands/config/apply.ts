import { applyChanges } from "../../../config/apply/apply.ts";
import { describePlan } from "../../../config/apply/describe.ts";
import type { Plan } from "../../../config/apply/plan.ts";
import { messageOf } from "../../../base/errors.ts";
import { runnerOf } from "../../../node/services/lock.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { TARGET_FLAGS, targetOf } from "./target.ts";

export const command = defineCommand({
  usage: "GRIDFILE [NODEDIR]",
  arity: [1, 2],
  description: "Make a node's directory say what the grid file does, creating it if need be.\n" +
    "Hand edits are backed up and undone. Shares, aliases and identity are never touched.\n" +
    "A running node is told to reload its servers and introducers.",
  flags: TARGET_FLAGS,
  examples: ["tahoe config apply grid.yaml --node s1 /var/lib/tahoe/s1"],

  async run(invocation) {
    const target = await targetOf(invocation);
    if (!target) return 1;
    const applied = await applyChanges(target.directory, target.files);
    const { changes, backups, notes } = applied;
    const unit = changes.find(({ role, action }) => role === "unit" && action === "update");
    const toDo = [
      ...(unit ? [`${unit.name} has changed: install it again, and restart the service.`] : []),
      ...await tellNode(applied),
    ];
    await print(
      invocation.globals.quiet ? [...notes, ...toDo] : [
        ...describePlan(applied),
        ...backups.map((path) => `kept ${path}`),
        `${target.name} is ${changes.length > 0 ? "now " : ""}up to date.`,
        ...toDo,
      ],
    );
  },
});

/** Resolves to what the operator has to know. */
async function tellNode({ directory, changes, needsRestart }: Plan): Promise<string[]> {
  const reloadable = changes.some(({ differences }) => differences.some(({ reloads }) => reloads));
  const runner = (reloadable || needsRestart) && await runnerOf(directory);
  if (!runner) return [];
  if (!runner.reloads) {
    return ["A restart is needed: the program that runs this node does not reload on SIGHUP."];
  }
  return [
    ...(reloadable ? [hangUp(runner.pid)] : []),
    ...(needsRestart ? ["A restart is needed for the changes to its settings."] : []),
  ];
}

function hangUp(pid: number | undefined): string {
  const request = "Send SIGHUP to the node, so that it takes up its servers and introducers";
  if (pid === undefined) return `${request}: it runs in another container or on another host.`;
  try {
    Deno.kill(pid, "SIGHUP");
    return `Sent SIGHUP to process ${pid}, which takes up its servers and introducers.`;
  } catch (error) {
    return `${request}: process ${pid} could not be signalled (${messageOf(error)}).`;
  }
}
