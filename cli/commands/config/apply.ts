import { applyChanges } from "../../../config/apply/apply.ts";
import { describePlan } from "../../../config/apply/describe.ts";
import type { Plan } from "../../../config/apply/plan.ts";
import { ROTATION_FILE } from "../../../config/identity/rotation.ts";
import { messageOf } from "../../../base/errors.ts";
import { runnerOf } from "../../../node/services/lock.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { TARGET_FLAGS, targetOf } from "./target.ts";

const NO_RELOAD = "A restart is needed: the program that runs this node does not reload on SIGHUP.";
const NO_OVERLAP = "If that is Python, there is no overlap: it accepts only the swissnum that " +
  "was in its FURL when it started, which changes at --switch.";
const RELOADED = "its servers, introducers and swissnums";

export const command = defineCommand({
  usage: "GRIDFILE [NODEDIR]",
  arity: [1, 2],
  description: "Make a node's directory say what the grid file does, creating it if need be.\n" +
    "Hand edits are backed up and undone. Shares, keys and aliases added by hand stay.\n" +
    "A running node is told to reload its servers, introducers and swissnums.",
  flags: TARGET_FLAGS,
  examples: ["tahoe config apply grid.yaml --node s1 /var/lib/tahoe/s1"],

  async run(invocation) {
    const target = await targetOf(invocation);
    if (!target) return 1;
    const applied = await applyChanges(target.directory, target.files);
    const { changes, backups, notes, warnings } = applied;
    const unit = changes.find(({ role, action }) => role === "unit" && action === "update");
    const toDo = [
      ...(unit ? [`${unit.name} has changed: install it again, and restart the service.`] : []),
      ...await tellNode(applied, target.files.has(ROTATION_FILE)),
    ];
    await print(
      invocation.globals.quiet ? [...notes, ...warnings, ...toDo] : [
        ...describePlan(applied),
        ...backups.map((path) => `kept ${path}`),
        `${target.name} is ${changes.length > 0 ? "now " : ""}up to date.`,
        ...toDo,
      ],
    );
  },
});

/** Resolves to what the operator has to know. */
async function tellNode(
  { directory, changes, needsRestart }: Plan,
  isRotated: boolean,
): Promise<string[]> {
  const reloadable = changes.some(({ differences }) => differences.some(({ reloads }) => reloads));
  const runner = (reloadable || needsRestart || isRotated) && await runnerOf(directory);
  if (!runner) return [];
  if (!runner.reloads) {
    const rotates = changes.some(({ name }) => name === ROTATION_FILE);
    return [...reloadable || needsRestart ? [NO_RELOAD] : [], ...rotates ? [NO_OVERLAP] : []];
  }
  return [
    // Even with no change: if the last run was cut off here, the node still takes the old swissnum.
    ...(reloadable || isRotated ? [hangUp(runner.pid)] : []),
    ...(needsRestart ? ["A restart is needed for the changes to its settings."] : []),
  ];
}

function hangUp(pid: number | undefined): string {
  const request = `Send SIGHUP to the node, so that it takes up ${RELOADED}`;
  if (pid === undefined) return `${request}: it runs in another container or on another host.`;
  try {
    Deno.kill(pid, "SIGHUP");
    return `Sent SIGHUP to process ${pid}, which takes up ${RELOADED}.`;
  } catch (error) {
    return `${request}: process ${pid} could not be signalled (${messageOf(error)}).`;
  }
}
