// An introducer's routes.

import { Hono } from "hono";
import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import type { Board } from "../../grid/introducer/board.ts";
import type { Handler } from "./app.ts";
import { errorResponse } from "./http/errors.ts";
import { errorFor, noSuchPage } from "./pages/error.ts";
import { INTRODUCER_NAVIGATION, introducerPage } from "./pages/introducer.ts";
import { healthResponse, introducerReadiness } from "./health.ts";
import { staticFile } from "./static.ts";
import { introducerJson } from "./welcome.ts";

export function introducerApi(
  board: Board,
  staticDirectory: string,
  clock: Clock,
  log: Log,
): Handler {
  const app = new Hono<{ Bindings: { signal: AbortSignal } }>();
  app.onError((error, c) => errorFor(c.req.raw, errorResponse(error, log), INTRODUCER_NAVIGATION));
  app.notFound((c) => noSuchPage(c.req.raw, INTRODUCER_NAVIGATION));
  app.get(
    "/",
    (c) =>
      c.req.query("t") === "json"
        ? c.json(introducerJson(board) as object)
        : introducerPage(board, clock.now()),
  );
  app.get("/health/*", (c) => healthResponse(c.req.raw, introducerReadiness));
  app.get("/static/*", (c) => staticFile(staticDirectory, c.req.raw, c.env.signal, log));
  return (request, signal) => app.fetch(request, { signal });
}
