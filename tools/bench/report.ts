import type { Comparison, Figure, Result } from "./group.ts";

export function median(samples: readonly number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Goals are for the full sizes, so a quick run is not `judged`. */
export function formatResults(results: readonly Result[], judged: boolean): string {
  const rows = [
    ["", "better", "ours (range)", "Python (range)", "our advantage", ""],
    ...results.map((result) => "samples" in result ? comparisonRow(result) : figureRow(result)),
  ].map((row) => judged ? row : row.slice(0, -1));
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) => row.map((cell, i) => cell.padEnd(widths[i])).join("   ").trimEnd())
    .join("\n");
}

function comparisonRow({ name, unit, samples, goal }: Comparison): string[] {
  const [ours, python] = [median(samples.ours), median(samples.python)];
  const ratio = betterOf(unit) === "more" ? ours / python : python / ours;
  const cells = [samples.ours, samples.python].map((rates) =>
    `${digits(median(rates))} (${digits(Math.min(...rates))}-${digits(Math.max(...rates))})`
  );
  const verdict = goal === undefined ? "" : `goal ${goal}x: ${ratio >= goal ? "met" : "MISSED"}`;
  return [`${name}, ${unit}`, betterOf(unit), ...cells, `${ratio.toFixed(2)}x`, verdict];
}

function figureRow({ name, unit, value, limit }: Figure): string[] {
  const verdict = limit === undefined ? "" : `under ${limit}: ${value < limit ? "met" : "MISSED"}`;
  return [`${name}, ${unit}`, betterOf(unit), digits(value), "", "", verdict];
}

/** Whatever is not a rate is a cost: time, memory, traffic or growth. */
function betterOf(unit: string): "more" | "less" {
  return unit.endsWith("/s") ? "more" : "less";
}

function digits(value: number): string {
  return value.toFixed(Number.isInteger(value) || value >= 100 ? 0 : Math.abs(value) < 10 ? 2 : 1);
}
