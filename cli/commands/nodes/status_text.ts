// What `tahoe status` prints. Scripts read it, so the layout and the units are Python's.

import { unexpected } from "../../../node/tree/web/client.ts";
import { pythonSize } from "../../terminal/python_size.ts";
import { printable } from "../../../base/printable.ts";

type Fields = Readonly<Record<string, unknown>>;

const LABELS = new Map([
  ["upload", " put "],
  ["download", " get "],
  ["retrieve", "retr "],
  ["publish", " pub "],
  ["mapupdate", "mapup"],
]);
const BAR_WIDTH = 15;
const EIGHTHS = "▏▎▍▌▋▊▉█";
const DAY = 86_400;
/** Each unit's name and length, and the time below which it is used. */
const TIME_UNITS = [
  ["second", 1, 120],
  ["minute", 60, 3 * 3600],
  ["hour", 3600, 2 * DAY],
  ["day", DAY, 60 * DAY],
  ["month", 30 * DAY, 4 * 365 * DAY],
  ["year", 365 * DAY, Infinity],
] as const;

/** From the `?t=json` of /status, /statistics and /. */
export function statusLines(
  answers: Readonly<Record<"status" | "statistics" | "welcome", unknown>>,
  verbose: boolean,
): string[] {
  const { counters, stats } = fieldsOf(answers.statistics);
  const { active, recent } = fieldsOf(answers.status);
  const totalOf = (verb: string): string => {
    const [bytes, files] = ["bytes", "files"]
      .map((unit) => numberOf(fieldsOf(counters)[`${verb}er.${unit}_${verb}ed`]));
    return `${`${verb}ed`.padStart(12)} ${pythonSize(bytes)} in ${files} files`;
  };
  return [
    `Statistics (for last ${timeOf(numberOf(fieldsOf(stats)["node.uptime"]))}):`,
    totalOf("upload"),
    totalOf("download"),
    "",
    ...activeLines(listOf(active)),
    ...recentLines(listOf(recent), verbose),
    ...serverLines(listOf(fieldsOf(answers.welcome).servers)),
    ...debtLines(numberOf(fieldsOf(answers.welcome).thin_writes)),
  ].map(printable);
}

function activeLines(operations: readonly Fields[]): string[] {
  if (operations.length === 0) return ["No active operations."];
  return [
    "Active operations:",
    headOf("progress", 22),
    ruleOf("╟", "╫", 22),
    ...operations.map((operation) => rowOf(operation, progressOf(operation))),
    ruleOf("╙", "╨", 22),
  ];
}

function recentLines(operations: readonly Fields[], verbose: boolean): string[] {
  const shown = operations.filter(({ type }) =>
    verbose || type === "upload" || type === "download"
  );
  const rows = shown.map((operation) => {
    const { mode, "total-size": size } = operation;
    const known = typeof size === "number" ? pythonSize(size) : "unknown";
    return rowOf(operation, (typeof mode === "string" ? mode : known).padEnd(10));
  });
  const skipped = operations.length - shown.length;
  return [
    ...operations.length === 0 ? ["No recent operations."] : [],
    "",
    "Recent operations:",
    ...verbose || rows.length > 0 ? [headOf("size", 10), ...rows, ruleOf("╙", "╨", 10)] : [],
    ...skipped > 0
      ? [`   Skipped ${skipped} non-upload/download operations; use --verbose to see`]
      : [],
  ];
}

function serverLines(servers: readonly Fields[]): string[] {
  if (servers.length === 0) return ["", "This node knows no servers."];
  const down = servers.filter((server) => !/^connected/i.test(textOf(server.connection_status)));
  if (down.length === 0) return [];
  return [
    "",
    `Servers that are down (${down.length} of ${servers.length}):`,
    ...down.map(({ nickname, nodeid, connection_status: status }) =>
      `  ${nickname ? `${textOf(nickname)} ` : ""}${textOf(nodeid)}: ${textOf(status)}`
    ),
  ];
}

function debtLines(count: number): string[] {
  return count > 0 ? ["", `Thin writes, to be spread when servers return: ${count}`] : [];
}

function progressOf(operation: Fields): string {
  const stages = Object.keys(operation).filter((key) => key.startsWith("progress"));
  if (stages.length === 0) return `${" ".repeat(BAR_WIDTH)} (???%)`;
  const mean = stages.reduce((sum, key) => sum + numberOf(operation[key]), 0) / stages.length;
  const done = Math.min(1, Math.max(0, mean));
  const eighths = Math.floor(done * BAR_WIDTH * 8);
  const bar = "█".repeat(eighths >> 3) + (done < 1 ? EIGHTHS[eighths % 8] : "");
  return `${bar.padEnd(BAR_WIDTH)} (${(done * 100).toFixed(0).padStart(3)}%)`;
}

function headOf(third: string, width: number): string {
  return `╓ type  ╥ ${"storage index".padEnd(26)} ╥ ${third.padEnd(width)} ╥ status message`;
}

function ruleOf(corner: string, joint: string, width: number): string {
  return corner + [7, 28, width + 2, 21].map((length) => "─".repeat(length)).join(joint);
}

function rowOf(operation: Fields, third: string): string {
  const label = LABELS.get(textOf(operation.type)) ?? " ??? ";
  const storageIndex = textOf(operation["storage-index-string"]) || "None";
  return `║ ${label} ║ ${storageIndex.padEnd(26)} ║ ${third} ║ ${textOf(operation.status)}`;
}

function timeOf(seconds: number): string {
  const [name, length] = TIME_UNITS.find(([, , below]) => seconds < below)!;
  const count = Math.floor(seconds / length);
  return `${count} ${name}${count === 1 ? "" : "s"}`;
}

function fieldsOf(value: unknown): Fields {
  if (typeof value === "object" && value !== null) return value as Fields;
  throw unexpected("a node's status");
}

function listOf(value: unknown): Fields[] {
  if (Array.isArray(value)) return value.map(fieldsOf);
  throw unexpected("a node's status");
}

function numberOf(value: unknown): number {
  return Number.isFinite(value) ? value as number : 0;
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}
