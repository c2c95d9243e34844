// /health/grid: the gateway's answer to "is everything safe?".

import { settlesWithin } from "../../../base/clock.ts";
import type { GatewayFacts } from "../../tree/grid_tree.ts";
import type { Assessment, RefreshEvent } from "../../upkeep/assessment/assessment.ts";
import type { Assessor } from "../../upkeep/assessment/assessor.ts";
import { StatusError } from "./http/errors.ts";
import { jsonLinesResponse, jsonResponse } from "./http/responses.ts";

const PROGRESS_MILLISECONDS = 250;

export function isAboutGrid({ url }: Request): boolean {
  return /^\/health\/grid\/?$/.test(new URL(url).pathname);
}

export function assessmentResponse(assessment: Assessment): Response {
  const response = jsonResponse(assessment);
  response.headers.set("cache-control", "no-store");
  return response;
}

/** POST: checks every file, with lines of progress and then the assessment. */
export function refreshResponse(
  assessor: Assessor,
  { clock, log }: GatewayFacts,
  request: Request,
  signal: AbortSignal,
): Promise<Response> {
  // Other work takes a cap, which a page of another site would have to know.
  if (!["same-origin", "none", null].includes(request.headers.get("sec-fetch-site"))) {
    throw new StatusError(403, "forbidden", "a page of another site cannot start a check");
  }
  async function* events(): AsyncGenerator<RefreshEvent> {
    const { checked, expected, done } = assessor.refresh();
    const assessed = done.then(() => assessor.assessAfterAsking(signal));
    assessed.catch(() => {}); // The client may leave first.
    do yield { type: "progress", checked: checked(), expected }; while (
      !await settlesWithin(clock, PROGRESS_MILLISECONDS, assessed)
    );
    yield { type: "assessment", assessment: await assessed };
  }
  return jsonLinesResponse(events(), log);
}
