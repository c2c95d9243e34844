// /file/CAP/NAME and /named/CAP/NAME: a file under a name of the URL's choosing, for browsers to save.

import { parseClaimedCap } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { Arguments } from "../http/arguments.ts";
import { download } from "./file_routes.ts";
import { subjectOf } from "./resolve.ts";
import type { Route, Services } from "./route.ts";
import { parseAddress } from "../http/url.ts";

export async function namedFile(
  routes: readonly Route[],
  services: Services,
  request: Request,
  signal: AbortSignal,
): Promise<Response> {
  const { segments: [, cap, ...names], query } = parseAddress(request.url);
  if (!/^(GET|HEAD)$/.test(request.method)) {
    throw new TahoeError("usage", "/file can only be used with GET or HEAD");
  }
  if (!cap) throw new TahoeError("not-found", "/file must be followed by a file's cap and a name");
  const subject = subjectOf(await services.tree.locate({ root: parseClaimedCap(cap), path: [] }));
  if (subject.kind !== "file") throw new TahoeError("usage", "the cap is not a file-cap");
  const args = new Arguments(query);
  const body = { fields: [], content: [] };
  const call = { ...services, ...subject, request, endsInSlash: false, args, body, signal };
  if (!args.t) return await download(call, names.at(-1));
  const route = routes.find(({ method, kinds, t }) =>
    method === "GET" && t === args.t && kinds.includes("file")
  );
  if (!route) throw new TahoeError("usage", `GET of a file: bad t=${args.t}`);
  return await route.answer(call);
}
