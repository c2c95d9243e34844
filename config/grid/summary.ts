// What a grid's encoding costs, and what it survives.

import { leastMargin, marginOn, spareUnits } from "../../node/grid/policy.ts";
import { type Grid, GROUPS } from "./grid.ts";
import { reachIn } from "./reach.ts";

const NAMES_SHOWN = 3;

export function summaryOf(grid: Grid): string[] {
  const nodes = [...grid.nodes.values()];
  const counts = GROUPS.map((group) =>
    counted(nodes.filter((node) => node.group === group).length, group.slice(0, -1))
  );
  if (grid.outside.size > 0) counts.push(counted(grid.outside.size, "outside peer"));
  const reachOf = reachIn(grid.nodes);
  const alike = Map.groupBy(nodes.filter((node) => node.isClient), (node) => {
    const { needed, happy, total } = node.config.client;
    const { writable, open } = reachOf(node);
    const overhead = `files take ${Number((total / needed).toFixed(2))} times their size`;
    const servers = counted(writable, "server") + (open ? " and any from outside" : "");
    const head = `${needed}-of-${total} encoding on ${servers}`;
    const spare = spareUnits(writable, { happy });
    if (spare < 0) {
      return `${head}; ${overhead}\n  uploads need ${counted(happy, "server")}`;
    }
    const lost = marginOn(writable, { needed, total });
    const least = Math.min(lost, leastMargin({ needed, happy }));
    return `${head}; ${overhead}\n  ${counted(lost, "server")} can be lost without losing a file` +
      (least < lost ? ` (${least}, if only ${happy} were up when it was stored)` : "") +
      `\n  uploads go on with ${counted(spare, "server")} down`;
  });
  return [
    counts.join(", "),
    ...[...alike].flatMap(([text, users]) => {
      const names = users.slice(0, NAMES_SHOWN).map(({ name }) => name).join(", ");
      const more = users.length > NAMES_SHOWN ? ` and ${users.length - NAMES_SHOWN} more` : "";
      return `${names}${more}: ${text}`.split("\n");
    }),
  ];
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
