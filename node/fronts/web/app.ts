// The web API, as a function from Request to Response.

import { Hono } from "hono";
import type { StorageConfig } from "../../../config/node_config.ts";
import type { Discovery } from "../../grid/introducer/discovery.ts";
import type { Statistics } from "../../stats/statistics.ts";
import type { LogFeed } from "../../../core/log_feed.ts";
import type { Assessor } from "../../upkeep/assessment/assessor.ts";
import type { Upkeep } from "../../upkeep/upkeep.ts";
import type { GatewayFacts, GridTree } from "../../tree/grid_tree.ts";
import type { Maintenance } from "../../upkeep/maintenance.ts";
import { CHECK_ROUTES } from "./api/check_routes.ts";
import { CONFIRM_ROUTES } from "./api/confirm_route.ts";
import { DESCRIBE_ROUTES } from "./api/describe_routes.ts";
import { dispatch } from "./api/dispatch.ts";
import { drainResponse } from "./api/drain_route.ts";
import { errorResponse } from "./http/errors.ts";
import { FILE_ROUTES, redirectToCap } from "./api/file_routes.ts";
import { assessmentResponse, isAboutGrid, refreshResponse } from "./assessment_routes.ts";
import { healthResponse, nodeReadiness, type ReadinessCheck } from "./health.ts";
import { LINK_ROUTES } from "./api/link_routes.ts";
import { MKDIR_ROUTES } from "./api/mkdir_routes.ts";
import { namedFile } from "./api/named.ts";
import { Operations } from "./api/operations.ts";
import { errorFor, noSuchPage } from "./pages/error.ts";
import { helperAnswer } from "./pages/helper.ts";
import { PAGE_ROUTES } from "./pages/routes.ts";
import { storageAnswer, type StorageParts } from "./pages/storage.ts";
import { upkeepAnswer } from "./pages/upkeep.ts";
import { type NodeFacts, welcomePage } from "./pages/welcome.ts";
import { PrivateLogs } from "./private_logs.ts";
import { REENCODE_ROUTES } from "./api/reencode_route.ts";
import type { Route } from "./api/route.ts";
import { SMALL_FILES_ROUTES } from "./api/small_files_route.ts";
import { staticFile } from "./static.ts";
import { metricsResponse, statisticsResponse } from "./stats/routes.ts";
import { statusResponse } from "./status/routes.ts";
import { WALK_ROUTES } from "./api/walk_routes.ts";
import { welcomeJson } from "./welcome.ts";

/** `signal` aborts when the response cannot be delivered or the node stops. */
export type Handler = (request: Request, signal: AbortSignal) => Response | Promise<Response>;

export interface WebOptions {
  readonly tree: GridTree;
  readonly maintenance: Maintenance;
  readonly discovery: Pick<Discovery, "introducers">;
  readonly node?: NodeFacts;
  readonly storage?: StorageParts;
  readonly upkeep?: Upkeep;
  readonly assessor?: Assessor;
  readonly nodeDirectory: string;
  readonly staticDirectory: string;
  readonly statistics: Statistics;
  /** Absent when the node stores no shares. */
  readonly storageConfig?: StorageConfig;
  /** The one that metrics.port has too, since two would try the disk with the same file. */
  readonly readiness?: ReadinessCheck;
  readonly logs?: { readonly feed: LogFeed; readonly token: string };
  /** Takes what must stop with the node. */
  readonly parts: AsyncDisposableStack;
}

const ROUTES: readonly Route[] = [
  ...PAGE_ROUTES,
  ...FILE_ROUTES,
  ...SMALL_FILES_ROUTES,
  ...DESCRIBE_ROUTES,
  ...MKDIR_ROUTES,
  ...LINK_ROUTES,
  ...WALK_ROUTES,
  ...CHECK_ROUTES,
  ...CONFIRM_ROUTES,
  ...REENCODE_ROUTES,
];

export function webApi(gateway: GatewayFacts, options: WebOptions): Handler {
  const { clock, log } = gateway;
  const operations = options.parts.use(new Operations(clock));
  const { tree, maintenance, nodeDirectory } = options;
  const services = { gateway, operations, tree, maintenance, nodeDirectory };

  const app = new Hono<{ Bindings: { signal: AbortSignal } }>({
    // Only the first segment chooses here. The rest may hold any name, and has its own reader.
    getPath: ({ url }) => /^\w+:\/\/[^/]*(\/[^/?]*)/.exec(url)?.[1] ?? "/",
  });
  app.onError((error, c) => errorFor(c.req.raw, errorResponse(error, log)));
  app.notFound((c) => noSuchPage(c.req.raw));

  app.get("/", (c) => {
    const { introducers } = options.discovery;
    if (c.req.query("t") !== "json") return welcomePage(gateway, introducers, options.node);
    return c.json(welcomeJson(gateway, introducers) as object);
  });
  app.get("/storage", (c) => storageAnswer(options, c.req.query("t") === "json", clock));
  app.post("/drain", (c) => drainResponse(services, c.req.raw, c.env.signal));
  app.get("/upkeep", (c) => upkeepAnswer(options, c.req.query("t") === "json"));
  app.get("/helper_status", (c) => helperAnswer(options.node?.helper, c.req.query("t") === "json"));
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
  app.on(["GET", "POST"], "/statistics", (c) => statisticsResponse(options.statistics, c.req.raw));
  app.get("/metrics", async () => metricsResponse(await options.statistics.metrics()));
  app.on(["GET", "POST"], "/status", (c) => statusResponse(gateway.history, c.req.raw));
  const { readiness = nodeReadiness(gateway, options.storageConfig), assessor } = options;
  app.get("/health", async ({ req: { raw }, env }) => {
    if (!assessor || !isAboutGrid(raw)) return await healthResponse(raw, readiness);
    return assessmentResponse(await assessor.assessAfterAsking(env.signal));
  });
  app.post("/health", ({ req: { raw }, env }) => {
    if (!assessor || !isAboutGrid(raw)) return noSuchPage(raw);
    return refreshResponse(assessor, gateway, raw, env.signal);
  });
  if (options.logs) {
    const logs = options.parts.use(new PrivateLogs(options.logs.feed, options.logs.token));
    app.all("/private", (c) => logs.answer(c.req.raw));
  }
  app.get("/static", (c) => staticFile(options.staticDirectory, c.req.raw, c.env.signal, log));

  return async (request, signal) => {
    const response = await app.fetch(request, { signal });
    // Any URL may hold a cap.
    response.headers.set("referrer-policy", "no-referrer");
    response.headers.set("x-frame-options", "DENY");
    // Says that conditions and `only=` are honoured, which Python's gateway would ignore.
    response.headers.set("x-tahoe-tree", "1");
    response.headers.set("x-tahoe-read-files", "1");
    return response;
  };
}
