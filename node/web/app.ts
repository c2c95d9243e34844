// The web API's routes, as a function from Request to Response.

import { Hono } from "hono";
import { formatCap, isMutable, parseCap } from "../../core/caps.ts";
import { TahoeError } from "../../core/errors.ts";
import type { Context } from "../files/context.ts";
import { uploadImmutable } from "../files/immutable/upload.ts";
import type { Discovery } from "../grid/introducer/discovery.ts";
import { chunksOf } from "./body.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { fileResponse } from "./file_response.ts";
import { welcomeJson } from "./welcome.ts";

/** `signal` aborts when the response cannot be delivered or the node stops. */
export type Handler = (request: Request, signal: AbortSignal) => Response | Promise<Response>;

export function webApi(context: Context, discovery: Discovery): Handler {
  const app = new Hono<{ Bindings: { signal: AbortSignal } }>({ strict: false });
  app.onError((error) => errorResponse(error, context.log));
  app.notFound(() => textResponse("no such page\n", 404));

  app.get("/", (c) => c.json(welcomeJson(context.roster, discovery.introducers) as object));

  app.on("PUT", ["/uri", "/cap"], async (c) => {
    const { t, format = "CHK", mutable = "false" } = c.req.query();
    if (t || format.toUpperCase() !== "CHK" || !/^(false|f|0|off)$/i.test(mutable)) throw unbuilt();
    return textResponse(
      formatCap(await uploadImmutable(context, chunksOf(c.req.raw), c.env.signal)),
    );
  });

  app.on("GET", ["/uri/:cap", "/cap/:cap"], (c) => {
    const cap = parseCap(c.req.param("cap")!);
    if (isMutable(cap) || cap.isDirectory || c.req.query("t")) throw unbuilt();
    return fileResponse(context, cap, c.req.raw, c.env.signal);
  });

  return (request, signal) => app.fetch(request, { signal });
}

function unbuilt(): TahoeError {
  return new TahoeError("unsupported", "only storing and fetching immutable files is built so far");
}
