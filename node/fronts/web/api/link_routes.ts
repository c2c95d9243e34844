// Adding, moving and removing links.

import { strictTextOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { MAX_CAP_LENGTH } from "../../../../core/caps.ts";
import { parseClaimedCap, type Target, targetOf } from "../../../../core/directory/target.ts";
import { checkedName, type Place } from "../../../tree/place.ts";
import type { RemoveOptions } from "../../../tree/tree.ts";
import { wholeOf } from "../http/body.ts";
import { conditionsOf } from "../http/conditions.ts";
import { textResponse } from "../http/errors.ts";
import { capResponse } from "../http/responses.ts";
import { childrenIn } from "./children.ts";
import { type Call, type Route, route } from "./route.ts";

const LINKED = ["file", "directory", "unknown"] as const;

export const LINK_ROUTES: readonly Route[] = [
  route("PUT", [...LINKED, "missing"], "uri", putLink),
  route("DELETE", LINKED, "", deleteLink),
  route("POST", ["directory", "missing"], "uri", postLink),
  route("POST", ["directory", "missing"], "set_children", setChildren),
  route("POST", ["directory", "missing"], "set-children", setChildren),
  route("POST", ["directory"], "unlink", unlinkChild),
  route("POST", ["directory"], "delete", unlinkChild),
  route("POST", ["directory"], "rename", rename),
  route("POST", ["directory"], "relink", move),
];

type Linked = typeof LINKED[number];

async function putLink(call: Call<Linked | "missing">): Promise<Response> {
  const { tree, place, request, args: { replace }, signal } = call;
  const options = { ...conditionsOf(request), replace, signal };
  tree.checkLink(place, options);
  const bytes = await wholeOf(call.body, "a cap", MAX_CAP_LENGTH);
  const target = targetIn(strictTextOf(bytes, "the cap"));
  await tree.link(place, { target }, options);
  return capResponse(target);
}

async function deleteLink({ tree, place, request, args, signal }: Call<Linked>): Promise<Response> {
  const only = args.text("only") as RemoveOptions["only"];
  if (only !== undefined && only !== "file" && only !== "empty-directory") {
    throw new TahoeError("usage", "only= is file or empty-directory");
  }
  return capResponse((await tree.unlink(place, { ...conditionsOf(request), only, signal })).target);
}

async function postLink(call: Call<"directory" | "missing">): Promise<Response> {
  const { tree, args, signal } = call;
  const [cap, { replace }] = [args.required("uri"), args];
  const [name, target] = [checkedName(args.childName("name"), "name="), targetIn(cap)];
  const conditions = conditionsOf(call.request);
  const directory = directoryOf(call);
  if (conditions.ifMatch || conditions.ifNoneMatch) {
    const place = await tree.below(directory, name, { signal });
    await tree.link(place, { target }, { ...conditions, replace, signal });
  } else await tree.linkAll(directory, [[name, { target }]], { replace, signal });
  return textResponse(cap);
}

async function setChildren(call: Call<"directory" | "missing">): Promise<Response> {
  const { tree, args: { replace }, signal } = call;
  refuseConditions(call);
  tree.checkAddition(call.place);
  const children = await childrenIn(call.body);
  await tree.linkAll(directoryOf(call), children, { replace, signal });
  return textResponse("Okay so I did it.");
}

/** Any name will do here, even one that is empty: this is how such a link is got rid of. */
async function unlinkChild(call: Call<"directory">): Promise<Response> {
  const { tree, place, request, args, signal } = call;
  const child = await tree.below(place, args.childName("name") ?? "", { signal });
  await tree.remove(child, { ...conditionsOf(request), signal });
  return textResponse("thing unlinked");
}

function rename(call: Call<"directory">): Promise<Response> {
  if (call.args.text("to_dir") !== undefined) {
    throw new TahoeError("usage", "to_dir= is not valid for rename", { hint: "use t=relink" });
  }
  checkedName(call.args.childName("to_name"), "to_name=");
  return move(call);
}

async function move(call: Call<"directory">): Promise<Response> {
  const { tree, args, signal } = call;
  refuseConditions(call);
  const from = await sourceOf(call);
  const name = checkedName(args.childName("to_name")?.trim() ?? from.name, "to_name=");
  // The tree looks at what has the name within the directory's write.
  await tree.move(from, (await destinationOf(call)).unread(name), {
    replace: args.replace,
    signal,
  });
  return textResponse("thing moved");
}

/** Python strips the name, and so would move "a" in place of " a". The exact name wins here. */
async function sourceOf({ tree, place, args, signal }: Call<"directory">): Promise<Place> {
  const name = checkedName(args.childName("from_name"), "from_name=");
  const exact = await tree.below(place, name, { signal });
  if (exact.target || name === name.trim()) return exact;
  return await tree.below(place, checkedName(name.trim(), "from_name="), { signal });
}

async function destinationOf({ tree, place, args, signal }: Call<"directory">): Promise<Place> {
  const text = args.childName("to_dir")?.trim();
  if (text === undefined) return place;
  const [cap, ...path] = text.replace(/\/$/, "").split("/");
  const destination = await tree.locate({ root: parseClaimedCap(cap), path }, { signal });
  if (destination.requireTarget().isDirectory) return destination;
  throw new TahoeError("usage", "to_dir is not a directory");
}

/** With more than one name, it is not clear which a condition is about. */
function refuseConditions({ request, args }: Call): void {
  const { ifMatch, ifNoneMatch } = conditionsOf(request);
  if (!ifMatch && !ifNoneMatch) return;
  throw new TahoeError("usage", `t=${args.t} takes no If-Match or If-None-Match`, {
    hint: "replace=false keeps what has the new name",
  });
}

/** A URL that ends in a slash asks for its directory to be made. */
function directoryOf({ place, endsInSlash }: Call<"directory" | "missing">): Place {
  if (!endsInSlash) place.requireTarget();
  return place;
}

function targetIn(text: string): Target {
  if (!text.trim()) throw new TahoeError("usage", "t=uri needs a cap");
  return targetOf({ writeCap: text.trim() });
}
