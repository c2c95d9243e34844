// Making directories.

import { TahoeError } from "../../../../base/errors.ts";
import { checkedName, type Place } from "../../../tree/place.ts";
import type { LinkOptions } from "../../../tree/tree.ts";
import { conditionsOf } from "../http/conditions.ts";
import { textResponse } from "../http/errors.ts";
import { redirect } from "../http/responses.ts";
import { escaped } from "../http/url.ts";
import { childrenIn } from "./children.ts";
import { type Call, type Route, route } from "./route.ts";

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
  return redirects ? redirect(`uri/${escaped(cap)}`, 303) : textResponse(cap);
}

async function makeLinked(call: Call<"directory" | "missing">): Promise<Response> {
  const { tree, request, args, signal } = call;
  const name = args.childName("name");
  if (!name && args.t === "mkdir") {
    const conditions = conditionsOf(request);
    const isThere = call.kind === "directory" && !conditions.ifMatch && !conditions.ifNoneMatch;
    return textResponse(
      isThere ? await tree.makeDirectory(call.place) : await make(call, call.place, conditions),
    );
  }
  const place = !name && call.place.parent
    ? call.place
    : await tree.below(call.place, checkedName(name, "name="), { signal });
  const options = { ...conditionsOf(request), replace: args.t === "mkdir" && args.replace };
  tree.checkLink(place, options);
  return textResponse(await make(call, place, options));
}

async function make(call: Call, place?: Place, options?: LinkOptions): Promise<string> {
  const { tree, args: { t, format: given, privateKey }, body, signal } = call;
  const isImmutable = t === "mkdir-immutable";
  const format = isImmutable ? "CHK" : given === "CHK" ? undefined : given;
  if (t === "mkdir") await refuseChildren(call);
  const children = t === "mkdir" ? undefined : await childrenIn(body, isImmutable);
  return await tree.makeDirectory(place, { ...options, children, format, privateKey, signal });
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
