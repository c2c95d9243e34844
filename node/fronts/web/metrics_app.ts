// All that metrics.port offers. It takes no cap, names no file, and has no server asked anything.

import type { Metric } from "../../stats/metrics.ts";
import { withoutNames } from "../../upkeep/assessment/assessment.ts";
import type { Assessor } from "../../upkeep/assessment/assessor.ts";
import type { Handler } from "./app.ts";
import { assessmentResponse, isAboutGrid } from "./assessment_routes.ts";
import { healthResponse, type ReadinessCheck } from "./health.ts";
import { textResponse } from "./http/errors.ts";
import { metricsResponse } from "./stats/routes.ts";

export interface Monitored {
  readonly metrics: () => readonly Metric[] | Promise<readonly Metric[]>;
  readonly readiness: ReadinessCheck;
  /** Absent for a node that can have no files. */
  readonly assessor?: Pick<Assessor, "assess">;
}

export function metricsApi({ metrics, readiness, assessor }: Monitored): Handler {
  return async (request) => {
    if (!/^(GET|HEAD)$/.test(request.method)) {
      return textResponse("this port is only read\n", 405, { allow: "GET, HEAD" });
    }
    const path = URL.parse(request.url)?.pathname ?? "";
    if (/^\/metrics\/?$/.test(path)) return metricsResponse(await metrics());
    if (!path.startsWith("/health/")) {
      return textResponse("no such page\nhint: this port has only /metrics and /health/\n", 404);
    }
    if (!assessor || !isAboutGrid(request)) return await healthResponse(request, readiness);
    return assessmentResponse(withoutNames(await assessor.assess()));
  };
}
