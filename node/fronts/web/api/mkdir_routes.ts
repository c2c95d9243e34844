// Making directories.

import type { Cap, MutableFormat } from "../../../../core/caps.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { createDirectory, createImmutableDirectory } from "../../../files/directory/directory.ts";
import { ensureDirectories } from "../../../files/directory/paths.ts";
import { childrenIn } from "./children.ts";
import { checkedName, ensureParent, linkAt, placeWithin, requireRoom } from "./place.ts";
import { capResponse, capTextOf, redirect } from "../http/responses.ts";
import { type Call, type Route, route } from "./route.ts";
import { escaped } from "../http/url.ts";

const WAYS = [
  ["PUT", "mkdir"],
  ["POST", "mkdir"],
  ["POST", "mkdir-with-children"],
  ["POST", "mkdir-immutable"],
] as const;

export const MKDIR_ROUTES: readonly Route[] = WAYS.flatMap(([method, t]) => [
  route(method, ["unlinked"], t, makeUnlinked),
  route(method, ["directory", "missing"], t, makeLinked),
]);

async function makeUnlinked(call: Call<"unlinked">): Promise<Response> {
  const { args } = call;
  if (args.format === "CHK" && args.t === "mkdir") {
    throw new TahoeError("usage", "format=CHK is not accepted for t=mkdir", {
      hint: "t=mkdir-immutable makes an immutable directory",
    });
  }
  const redirects = args.flag("redirect_to_result");
  const cap = await make(call);
  return redirects ? redirect(`uri/${escaped(capTextOf(cap))}`, 303) : capResponse(cap);
}

async function makeLinked(call: Call<"directory" | "missing">): Promise<Response> {
  const { context, args, signal } = call;
  const name = args.childName("name");
  const isEmpty = args.t === "mkdir";
  if (!name && isEmpty) {
    if (call.kind === "directory") return capResponse(call.target);
    if (!args.privateKey) {
      // Requests for the same path at the same time must all get the same directory.
      const options = { format: formatOf(call), signal };
      await refuseChildren(call);
      const parent = await ensureParent(call, call.place);
      return capResponse(await ensureDirectories(context, parent, [call.place.name], options));
    }
  }
  const place = !name && call.place || await placeWithin(call, checkedName(name, "name"));
  const replace = isEmpty && Boolean(name) && args.replace;
  requireRoom(place, replace);
  const cap = await make(call);
  await linkAt(call, place, cap, replace);
  return capResponse(cap);
}

async function make(call: Call): Promise<Cap> {
  const { context, args, body, signal } = call;
  if (args.t === "mkdir-immutable") {
    return await createImmutableDirectory(context, await childrenIn(body, true), signal);
  }
  const creation = { format: formatOf(call), privateKey: args.privateKey, signal };
  if (args.t === "mkdir") await refuseChildren(call);
  return await createDirectory(context, args.t === "mkdir" ? [] : await childrenIn(body), creation);
}

async function refuseChildren({ request, body }: Call): Promise<void> {
  if (request.method !== "POST") return;
  for await (const chunk of body.content) {
    if (chunk.length === 0) continue;
    throw new TahoeError("usage", "t=mkdir does not accept children", {
      hint: "use t=mkdir-with-children",
    });
  }
}

function formatOf({ args: { format } }: Call): MutableFormat | undefined {
  return format === "CHK" ? undefined : format;
}
