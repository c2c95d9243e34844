// What processes have used, from Linux's /proc.

import type { GridNode } from "../grid/node.ts";

const TICKS_PER_SECOND = 100;
/** Positions in /proc/PID/stat, counted from the field after the command's name. */
const USER_TIME_FIELD = 11;
const SYSTEM_TIME_FIELD = 12;

/** Of all threads, since the nodes started. */
export function cpuSecondsOf(nodes: readonly GridNode[]): number {
  return nodes.reduce((sum, node) => {
    const stat = Deno.readTextFileSync(`/proc/${node.daemon.pid}/stat`);
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ").map(Number);
    return sum + (fields[USER_TIME_FIELD] + fields[SYSTEM_TIME_FIELD]) / TICKS_PER_SECOND;
  }, 0);
}

/** Changes whenever one of the nodes' main threads has run, however briefly. */
export function activityOf(nodes: readonly GridNode[]): string {
  return nodes.map(({ daemon }) => {
    const status = Deno.readTextFileSync(`/proc/${daemon.pid}/status`);
    return status.match(/^(?:State|\w+_ctxt_switches):.*/gm);
  }).join();
}

export function peakMemoryOf(node: GridNode): number {
  return memoryOf(node, "VmHWM");
}

/** In bytes. */
export function memoryOf(node: GridNode, field: "VmHWM" | "VmRSS" | "RssAnon"): number {
  const status = Deno.readTextFileSync(`/proc/${node.daemon.pid}/status`);
  return Number(new RegExp(`^${field}:\\s+(\\d+) kB`, "m").exec(status)![1]) * 1024;
}
