// A stats gatherer's routes.

import { Hono } from "hono";
import type { Clock } from "../../../../base/clock.ts";
import type { Log } from "../../../../base/log.ts";
import type { GatheredNode, Gatherer } from "../../../stats/gatherer.ts";
import { gauge, type Labels, type Metric } from "../../../stats/metrics.ts";
import { formatReports } from "../../../stats/reports.ts";
import type { Handler } from "../app.ts";
import { errorResponse } from "../http/errors.ts";
import { healthResponse, type Readiness } from "../health.ts";
import type { Monitored } from "../metrics_app.ts";
import { errorFor, noSuchPage } from "../pages/error.ts";
import { GATHERER_NAVIGATION, gathererPage } from "./gatherer_page.ts";
import { metricsResponse } from "./routes.ts";

/** The web server starts after the gatherer's port opens, and stops before that closes. */
const LISTENING: Readiness = { isReady: true, reason: "the stats gatherer is listening" };

export function monitoredOf(gatherer: Gatherer): Monitored {
  return { metrics: () => metricsOf(gatherer.nodes), readiness: () => LISTENING };
}

export function gathererApi(
  gatherer: Gatherer,
  { nickname, clock, log }: { nickname: string; clock: Clock; log: Log },
): Handler {
  const app = new Hono();
  app.onError((error, c) => errorFor(c.req.raw, errorResponse(error, log), GATHERER_NAVIGATION));
  app.notFound((c) => noSuchPage(c.req.raw, GATHERER_NAVIGATION));
  app.get(
    "/",
    (c) =>
      c.req.query("t") === "json"
        ? c.body(formatReports(gatherer.reports), 200, { "content-type": "application/json" })
        : gathererPage(nickname, gatherer.nodes, clock.now()),
  );
  app.get("/health/*", (c) => healthResponse(c.req.raw, () => LISTENING));
  app.get("/metrics", () => metricsResponse(metricsOf(gatherer.nodes)));
  return (request) => app.fetch(request);
}

function metricsOf(nodes: readonly GatheredNode[]): Metric[] {
  const each = (read: (node: GatheredNode) => number | null): [Labels, number | undefined][] =>
    nodes.map((node) => [{ node: node.tubId, nickname: node.nickname }, read(node) ?? undefined]);
  return [
    gauge("gathered_quiet", "Whether the node has stopped reporting.", each((n) => +n.isQuiet)),
    gauge("gathered_timestamp_seconds", "When it last reported.", each((n) => n.timestamp)),
    gauge(
      "gathered_available_bytes",
      "The space that it last reported for new shares.",
      each(({ stats }) => stats.stats["storage_server.disk_avail"]),
    ),
  ];
}
