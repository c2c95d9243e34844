// What a grid's encoding costs, and what it survives.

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
    if (writable < happy) {
      return `${head}; ${overhead}\n  uploads need ${counted(happy, "server")}`;
    }
    const lost = serversThatCanBeLost(needed, total, writable);
    // An upload that is only just happy has `happy` distinct shares on as many servers.
    const least = Math.min(lost, Math.max(0, happy - needed));
    return `${head}; ${overhead}\n  ${counted(lost, "server")} can be lost without losing a file` +
      (least < lost ? ` (${least}, if only ${happy} were up when it was stored)` : "") +
      `\n  uploads go on with ${counted(writable - happy, "server")} down`;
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

/** With shares spread evenly, and the servers that hold the most lost first. */
export function serversThatCanBeLost(needed: number, total: number, servers: number): number {
  let [left, lost] = [total, 0];
  while (true) {
    left -= Math.floor(total / servers) + (lost < total % servers ? 1 : 0);
    if (left < needed) return lost;
    lost++;
  }
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
