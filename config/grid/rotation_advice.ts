// What the operator has to do after a stage of a rotation, and who could still get in.

import type { Stage } from "../identity/rotation.ts";
import { KEYS } from "../keys/keys.ts";
import type { Grid, GridNode } from "./grid.ts";
import { isSwitchedOn, keyNamed, SERVICES } from "./table.ts";

const NAMES_SHOWN = 12;

export function offersHelp({ config, settings }: GridNode): boolean {
  return config.kind === "client" && SERVICES.some((service) => isSwitchedOn(settings, service));
}

/** Names, those of outside ones too. */
export function introducersOf({ introducers, values }: GridNode): string[] {
  const { reference } =
    values.find((value) => keyNamed(value) === KEYS.client["introducer.furl"]) ??
      {};
  if (!reference) return [...introducers];
  return [...introducers, "node" in reference ? reference.node : reference.secret];
}

export function adviceAfter(stage: Stage, grid: Grid, rotated: readonly GridNode[]): string[] {
  const all = [...grid.nodes.values()];
  const names = new Set(rotated.map(({ name }) => name));
  const isRotated = (name: string) => names.has(name);
  const introducers = rotated.filter(({ group }) => group === "introducers");
  const announcedBy = new Set(
    rotated.filter(({ config }) => config.storage).flatMap(introducersOf),
  );
  const notes = (...lines: (string | false)[]) =>
    lines.flatMap((line) => line ? `note: ${line}` : []);

  const heard = all.filter((node) => node.config.storage && introducersOf(node).some(isRotated));
  const serversNext = heard.length > 0 &&
    `whoever had the old FURL has heard the swissnums of ${listOf(heard)}. To shut them out, ` +
      "rotate those too, and switch them only after this rotation is finished and applied.";
  if (stage === "started") {
    const helpers = all.filter((node) => offersHelp(node) && !isRotated(node.name));
    return [
      "A new swissnum will be accepted beside the old one. Nobody is given it yet.",
      `Next: apply the grid file to ${listOf(rotated)}. Then run this again with --switch.`,
      ...notes(
        announcedBy.size > 0 &&
          `the new swissnum will be announced to whoever has the FURL of ${listOf(announcedBy)}. ` +
            "To shut someone out, finish a rotation there before --switch.",
        serversNext,
        helpers.length > 0 &&
          `whoever has the helper FURL of ${listOf(helpers)} can still store files through it.`,
        "a node that Python runs cannot accept two: it drops the old one at its first restart " +
          "after --switch.",
      ),
    ];
  }
  if (stage === "switched") {
    const users = all.filter((node) =>
      [node.name, ...node.staticServers, ...node.introducers].some(isRotated) ||
      node.values.some(({ reference }) =>
        reference && "node" in reference && isRotated(reference.node)
      )
    );
    return [
      "The new swissnum is now the one that is given out. The old one is still accepted.",
      `Next: apply the grid file to ${
        listOf(users)
      }, in any order. Then run this again with --finish.`,
      ...notes(
        announcedBy.size > 0 && `other nodes hear of it from ${listOf(announcedBy)}.`,
        "give the new address to any node that this grid file does not declare.",
      ),
    ];
  }
  return [
    `Next: apply the grid file to ${listOf(rotated)}. Only then is the old swissnum refused.`,
    ...notes(
      serversNext,
      introducers.length > 0 &&
        `to forget servers that a stranger announced, restart ${listOf(introducers)}, ` +
          "and then the nodes that store files.",
    ),
  ];
}

function listOf(nodes: Iterable<GridNode | string>): string {
  const names = Array.from(nodes, (node) => typeof node === "string" ? node : node.name);
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return names.slice(0, NAMES_SHOWN).join(", ") + more;
}
