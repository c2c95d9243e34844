// What a grid's encoding costs, and what it survives.

import { counted } from "../../base/counted.ts";
import { describeResilience } from "../rules/resilience.ts";
import { type Grid, GROUPS } from "./grid.ts";
import { perDemand, reachIn } from "./reach.ts";

const NAMES_SHOWN = 3;

export function summaryOf(grid: Grid): string[] {
  const nodes = [...grid.nodes.values()];
  const counts = GROUPS.map((group) =>
    counted(nodes.filter((node) => node.group === group).length, group.slice(0, -1))
  );
  if (grid.outside.size > 0) counts.push(counted(grid.outside.size, "outside peer"));
  const reachOf = reachIn(grid.nodes, grid.zones);
  const describe = perDemand(({ sites, open }, demand) =>
    describeResilience(sites(), demand, open).join("\n")
  );
  const alike = Map.groupBy(
    nodes.filter((node) => node.isClient),
    (node) => describe(reachOf(node), node.config.client),
  );
  return [
    counts.join(", "),
    ...[...alike].flatMap(([text, users]) => {
      const names = users.slice(0, NAMES_SHOWN).map(({ name }) => name).join(", ");
      const more = users.length > NAMES_SHOWN ? ` and ${users.length - NAMES_SHOWN} more` : "";
      return `${names}${more}: ${text}`.split("\n");
    }),
  ];
}
