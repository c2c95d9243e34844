// The web API, as a function from Request to Response.

import { Hono } from "hono";
import { join } from "node:path";
import type { Context } from "../files/context.ts";
import type { Discovery } from "../grid/introducer/discovery.ts";
import { Blacklist } from "./blacklist.ts";
import { CHECK_ROUTES } from "./check_routes.ts";
import { DESCRIBE_ROUTES } from "./describe_routes.ts";
import { dispatch } from "./dispatch.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { FILE_ROUTES, redirectToCap } from "./file_routes.ts";
import { LINK_ROUTES } from "./link_routes.ts";
import { MKDIR_ROUTES } from "./mkdir_routes.ts";
import { namedFile } from "./named.ts";
import { Operations } from "./operations.ts";
import type { Route } from "./route.ts";
import { staticFile } from "./static.ts";
import { WALK_ROUTES } from "./walk_routes.ts";
import { welcomeJson } from "./welcome.ts";

/** `signal` aborts when the response cannot be delivered or the node stops. */
export type Handler = (request: Request, signal: AbortSignal) => Response | Promise<Response>;

export interface WebOptions {
  readonly discovery: Pick<Discovery, "introducers">;
  readonly nodeDirectory: string;
  readonly staticDirectory: string;
  /** Takes what must stop with the node. */
  readonly parts: AsyncDisposableStack;
}

const ROUTES: readonly Route[] = [
  ...FILE_ROUTES,
  ...DESCRIBE_ROUTES,
  ...MKDIR_ROUTES,
  ...LINK_ROUTES,
  ...WALK_ROUTES,
  ...CHECK_ROUTES,
];

export function webApi(context: Context, options: WebOptions): Handler {
  const { clock, log } = context;
  const operations = options.parts.use(new Operations(clock));
  const blacklist = new Blacklist(join(options.nodeDirectory, "access.blacklist"), clock);
  const services = { context, operations, blacklist };

  const app = new Hono<{ Bindings: { signal: AbortSignal } }>({
    // Only the first segment chooses here. The rest may hold any name, and has its own reader.
    getPath: ({ url }) => /^\w+:\/\/[^/]*(\/[^/?]*)/.exec(url)?.[1] ?? "/",
  });
  app.onError((error) => errorResponse(error, log));
  app.notFound(() => textResponse("no such page\n", 404));

  app.get("/", (c) => c.json(welcomeJson(context.roster, options.discovery.introducers) as object));
  for (const path of ["/uri", "/cap"]) {
    app.all(path, ({ req: { raw }, env }) => {
      const isBare = /^(GET|HEAD)$/.test(raw.method) &&
        /^\w+:\/\/[^/]*\/\w+\/?(\?|$)/.test(raw.url);
      return isBare ? redirectToCap(raw) : dispatch(ROUTES, services, raw, env.signal);
    });
  }
  for (const path of ["/file", "/named"]) {
    app.all(path, (c) => namedFile(ROUTES, services, c.req.raw, c.env.signal));
  }
  app.on(["GET", "POST"], "/operations", (c) => operations.answer(c.req.raw));
  app.get("/static", (c) => staticFile(options.staticDirectory, c.req.raw, c.env.signal, log));

  return async (request, signal) => {
    const response = await app.fetch(request, { signal });
    // Any URL may hold a cap.
    response.headers.set("referrer-policy", "no-referrer");
    response.headers.set("x-frame-options", "DENY");
    return response;
  };
}
