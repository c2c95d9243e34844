// Takes the swissnums in a grid's identities through the stages of a rotation.

import { formatFurl } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import type { NodeFiles } from "../files/node_files.ts";
import { furlFileOf } from "../identity/identity_files.ts";
import { formatRotationRecord, ROTATION_FILE, type Stage } from "../identity/rotation.ts";
import { newSwissnum } from "../identity/tub_identity.ts";
import type { Grid, GridNode } from "./grid.ts";
import type { OpenIdentity } from "./identity.ts";
import type { Keyring } from "./keyring.ts";
import { nodeNamed } from "./output.ts";
import { introducersOf, offersHelp } from "./rotation_advice.ts";
import { SERVICES } from "./table.ts";

/** `servers` and `introducers` stand for all of them, unless a node is called so. */
export function nodesToRotate(grid: Grid, names: readonly string[]): GridNode[] {
  const all = [...grid.nodes.values()];
  const isServer = (node: GridNode) => node.config.storage !== undefined || offersHelp(node);
  const isIntroducer = ({ group }: GridNode) => group === "introducers";
  const nodes = names.flatMap((name) => {
    const isGroup = (name === "servers" || name === "introducers") && !grid.nodes.has(name);
    const named = isGroup ? all : [nodeNamed(grid, name)];
    const found = named.filter((node) =>
      isGroup
        ? (name === "servers" ? isServer : isIntroducer)(node)
        : isServer(node) || isIntroducer(node)
    );
    if (found.length > 0) return found;
    if (isGroup) throw new TahoeError("usage", `${grid.path} has no ${name} of its own`);
    throw new TahoeError("usage", `"${name}" offers no service, so it has no swissnum to replace`, {
      hint: "to shut it out, rotate what it knows: first `introducers`, and then `servers`",
    });
  });
  return [...new Set(nodes)];
}

/** A node that is at `stage` already stays as it is, so a run that was cut off can be repeated. */
export function rotate(
  grid: Grid,
  keyring: Keyring,
  nodes: readonly GridNode[],
  stage: Stage,
  say: (line: string) => void,
): Promise<void> {
  return keyring.changeIdentities(say, async () => {
    const changed = new Map<string, NodeFiles>();
    for (const node of nodes) {
      const identity = await keyring.identityOf(node.name);
      if (identity.rotation?.stage === stage) {
        say(`The rotation of ${node.name} was ${stage} already.`);
        changed.set(node.name, identity.stored);
        continue;
      }
      checkTurn(node, identity, stage);
      if (stage === "switched") await checkIntroducers(grid, keyring, node);
      changed.set(node.name, advanced(node, identity, stage));
    }
    return changed;
  });
}

function checkTurn({ name }: GridNode, { rotation }: OpenIdentity, stage: Stage): void {
  const now = rotation?.stage ?? "finished";
  const { next, problem, hint } = {
    finished: {
      next: "started",
      problem: `no rotation of "${name}" is under way`,
      hint: `start one with --rotate ${name} alone`,
    },
    started: {
      next: "switched",
      problem: `the grid still uses the old swissnum of "${name}"`,
      hint: "add --switch instead, and apply that everywhere first",
    },
    switched: {
      next: "finished",
      problem: `the last rotation of "${name}" is not finished`,
      hint: "add --finish, once every node has the new swissnum",
    },
  }[now];
  if (stage !== next) throw new TahoeError("conflict", problem, { hint });
}

async function checkIntroducers(grid: Grid, keyring: Keyring, node: GridNode): Promise<void> {
  // A helper's FURL is never announced.
  if (!node.config.storage) return;
  for (const name of introducersOf(node).filter((name) => grid.nodes.has(name))) {
    const { rotation } = await keyring.identityOf(name);
    if (!rotation || rotation.stage === "finished") continue;
    const message = `"${node.name}" would announce its new swissnum to whoever has ` +
      `the old FURL of "${name}"`;
    throw new TahoeError("conflict", message, {
      hint: `finish the rotation of "${name}" first, and apply that`,
    });
  }
}

function advanced(node: GridNode, identity: OpenIdentity, stage: Stage): NodeFiles {
  // Even those that are off: one that is switched on later must not take a swissnum that is known.
  const services = node.group === "introducers" ? ["introducer"] : ["storage", ...SERVICES];
  const { number = 0, overlap: held = new Map<string, never>() } = identity.rotation ?? {};
  const overlap = stage !== "started" ? held : new Map(services.map((service) => [
    service,
    { old: identity.furlOf(service).swissnum, new: newSwissnum() },
  ]));
  const files = new Map(identity.stored);
  for (const [service, pair] of overlap) {
    const swissnum = stage === "started" ? pair.old : pair.new;
    files.set(
      furlFileOf(service),
      formatFurl({ ...identity.furlOf(service), hints: [], swissnum }),
    );
  }
  return files.set(
    ROTATION_FILE,
    formatRotationRecord({
      number: stage === "started" ? number + 1 : number,
      stage,
      overlap: stage === "finished" ? new Map() : overlap,
    }),
  );
}
