// From a request under /uri to the route that answers it.

import { parseClaimedCap } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { Arguments } from "../http/arguments.ts";
import { StatusError } from "../http/errors.ts";
import { openBody } from "../http/form.ts";
import { resolve } from "./resolve.ts";
import { redirect, whenDoneOf } from "../http/responses.ts";
import type { Kind, ResolvedRequest, Route, Services } from "./route.ts";
import { escaped, parseAddress } from "../http/url.ts";

const NOUNS: Readonly<Record<Kind, string>> = {
  unlinked: "/uri",
  file: "a file",
  directory: "a directory",
  verifier: "a verify cap",
  unknown: "an unknown URI type",
  missing: "a name that is not there",
};

/** Of two routes for the same request, the first is taken. */
export async function dispatch(
  routes: readonly Route[],
  services: Services,
  request: Request,
  signal: AbortSignal,
): Promise<Response> {
  const { segments: [, ...path], endsInSlash, query } = parseAddress(request.url);
  const method = request.method === "HEAD" ? "GET" : request.method;
  if (!routes.some((route) => route.method === method)) {
    throw new StatusError(501, "unsupported", `the web API has no method ${method}`);
  }
  const args = new Arguments(query);
  const mayCreate = /^(PUT|POST)$/.test(method) &&
    !/^(delete|rename|check|accept-loss|reencode)$/.test(args.t);
  const subject = await resolve(services.tree, path, { mayCreate, endsInSlash, signal });
  const resolved: ResolvedRequest = { ...services, ...subject, request, endsInSlash, args, signal };

  const routeFor = (t: string): Route => {
    const route = routes.find((route) =>
      route.method === method && route.t === t && route.kinds.includes(subject.kind)
    );
    if (route) return route;
    if (subject.place) services.tree.admit(subject.place.requireTarget());
    if (subject.kind === "unknown" && !subject.place.parent) parseClaimedCap(path[0]);
    throw new TahoeError("usage", `${method} of ${NOUNS[subject.kind]}: bad t=${t}`);
  };
  if (args.t || (subject.kind === "unlinked" && method === "POST")) {
    await routeFor(args.t).screen?.(resolved);
  }

  await using cleanup = new AsyncDisposableStack();
  const body = await openBody(services.gateway, request, cleanup);
  const call = { ...resolved, body, args: new Arguments([...query, ...body.fields]) };
  const whenDone = method === "POST" ? whenDoneOf(call.args) : undefined;
  const response = await routeFor(call.args.t).answer(call);
  if (!whenDone || response.status !== 200) return response;
  if (subject.kind === "unlinked") {
    return redirect(whenDone.replaceAll("%(uri)s", escaped(await response.text())));
  }
  await response.body?.pipeTo(new WritableStream());
  return redirect(whenDone);
}
