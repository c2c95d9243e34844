// Typed metrics, and Prometheus's text format for them.

import { redact } from "../../core/redact.ts";

export type Labels = Readonly<Record<string, string>>;

export interface Metric {
  /** Without the `tahoe_` that all of them get. */
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  readonly samples: readonly { suffix?: string; labels: Labels; value: number }[];
}

/** One value, or one for each set of labels. Undefined gives no sample. */
type Values = number | undefined | readonly (readonly [Labels, number | undefined])[];

/** From a read of the page cache to a large transfer. */
const BUCKET_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600, Infinity];

/** Durations, in constant memory. */
export class Histogram {
  count = 0;
  sum = 0;
  readonly buckets: number[] = BUCKET_SECONDS.map(() => 0);

  add(seconds: number): void {
    let bucket = 0;
    while (seconds > BUCKET_SECONDS[bucket]) bucket++;
    this.buckets[bucket]++;
    this.count++;
    this.sum += seconds;
  }
}

/** `name` ends in `_total`. */
export function counter(name: `${string}_total`, help: string, values: Values): Metric {
  return { name, type: "counter", help, samples: samplesOf(values) };
}

export function gauge(name: string, help: string, values: Values): Metric {
  return { name, type: "gauge", help, samples: samplesOf(values) };
}

export function histogram(
  name: `${string}_seconds`,
  help: string,
  values: readonly (readonly [Labels, Histogram])[],
): Metric {
  const samples = values.flatMap(([labels, { buckets, sum, count }]) => {
    let upToHere = 0;
    return [
      ...BUCKET_SECONDS.map((bound, i) => ({
        suffix: "_bucket",
        labels: { ...labels, le: formatNumber(bound) },
        value: upToHere += buckets[i],
      })),
      { suffix: "_sum", labels, value: sum },
      { suffix: "_count", labels, value: count },
    ];
  });
  return { name, type: "histogram", help, samples };
}

export function formatMetrics(metrics: readonly Metric[]): string {
  return metrics.filter(({ samples }) => samples.length > 0).flatMap((metric) => [
    `# HELP tahoe_${metric.name} ${metric.help.replace(/[\\\n]/g, escaped)}\n`,
    `# TYPE tahoe_${metric.name} ${metric.type}\n`,
    ...metric.samples.map(({ suffix = "", labels, value }) =>
      `tahoe_${metric.name}${suffix}${formatLabels(labels)} ${formatNumber(value)}\n`
    ),
  ]).join("");
}

function samplesOf(values: Values): Metric["samples"] {
  const list = typeof values === "object" ? values : [[{}, values] as const];
  return list.flatMap(([labels, value]) => value === undefined ? [] : { labels, value });
}

function formatLabels(labels: Labels): string {
  const pairs = Object.entries(labels).map(([name, value]) =>
    `${name}="${redact(value).replace(/[\\"\p{Cc}]/gu, escaped)}"`
  );
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}

// The format has no escape for any other control character.
function escaped(character: string): string {
  return { "\\": "\\\\", '"': '\\"', "\n": "\\n" }[character] ?? "\ufffd";
}

function formatNumber(value: number): string {
  return value === Infinity ? "+Inf" : value === -Infinity ? "-Inf" : String(value);
}
