// /statistics and /metrics.

import { TahoeError } from "../../../../base/errors.ts";
import { formatMetrics, type Metric } from "../../../stats/metrics.ts";
import type { Snapshot, Statistics } from "../../../stats/statistics.ts";
import { textResponse } from "../http/errors.ts";
import { jsonResponse } from "../http/responses.ts";
import { statisticsPage } from "./statistics_page.ts";

export async function statisticsResponse(
  statistics: Statistics,
  request: Request,
): Promise<Response> {
  const format = new URL(request.url).searchParams.get("t")?.toLowerCase() || "html";
  if (!["html", "json", "openmetrics"].includes(format)) {
    throw new TahoeError("usage", "t= has to be json or openmetrics");
  }
  const snapshot = await statistics.snapshot();
  if (format === "html") return statisticsPage(snapshot);
  if (format === "json") return jsonResponse(snapshot);
  return typed(openMetricsOf(snapshot), "application/openmetrics-text; version=1.0.0");
}

export function metricsResponse(metrics: readonly Metric[]): Response {
  return typed(formatMetrics(metrics), "text/plain; version=0.0.4");
}

/** Python's names, but for the hyphen of `add-lease`, at which a scraper gives up. */
function openMetricsOf({ counters, stats }: Snapshot): string {
  const lines = Object.entries({ counters, stats }).flatMap(([table, figures]) =>
    Object.entries(figures).map(([name, value]) => {
      const series = name.replace(/\W/g, "_")
        .replace(/_(\d\d)_(\d)_percentile$/, '{quantile="0.$1$2"}');
      return `tahoe_${table}_${series} ${value ?? NaN}\n`;
    })
  );
  return `${lines.join("")}# EOF\n`;
}

function typed(text: string, type: string): Response {
  const response = textResponse(text);
  response.headers.set("content-type", `${type}; charset=utf-8`);
  return response;
}
