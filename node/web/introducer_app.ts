// An introducer's routes.

import { Hono } from "hono";
import type { Log } from "../../core/log.ts";
import type { Board } from "../grid/introducer/board.ts";
import type { Handler } from "./app.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { staticFile } from "./static.ts";
import { introducerJson } from "./welcome.ts";

export function introducerApi(board: Board, staticDirectory: string, log: Log): Handler {
  const app = new Hono<{ Bindings: { signal: AbortSignal } }>();
  app.onError((error) => errorResponse(error, log));
  app.notFound(() => textResponse("no such page\n", 404));
  app.get("/", (c) => c.json(introducerJson(board) as object));
  app.get("/static/*", (c) => staticFile(staticDirectory, c.req.raw, c.env.signal, log));
  return (request, signal) => app.fetch(request, { signal });
}
