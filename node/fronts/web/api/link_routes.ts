// Adding, moving and removing links.

import { strictTextOf } from "../../../../base/bytes.ts";
import { type Cap, MAX_CAP_LENGTH } from "../../../../core/caps.ts";
import { parseClaimedCap, type Target, targetOf } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import {
  readDirectory,
  relink,
  setLinks,
  unlink,
  writable,
} from "../../../files/directory/directory.ts";
import { ensureDirectories, lookUp } from "../../../files/directory/paths.ts";
import { collect, sizeLimit } from "../http/body.ts";
import { childrenIn } from "./children.ts";
import { verifyCapOf } from "./describe_routes.ts";
import { textResponse } from "../http/errors.ts";
import { checkedName, linkAt, nothingAt, requirePlace, requireRoom } from "./place.ts";
import { capResponse } from "../http/responses.ts";
import { type Call, type Route, route, SPARING } from "./route.ts";

const LINKED = ["file", "directory", "unknown"] as const;

export const LINK_ROUTES: readonly Route[] = [
  route("PUT", [...LINKED, "missing"], "uri", putLink, SPARING),
  route("DELETE", LINKED, "", deleteLink, SPARING),
  route("POST", ["directory", "missing"], "uri", postLink),
  route("POST", ["directory", "missing"], "set_children", setChildren),
  route("POST", ["directory", "missing"], "set-children", setChildren),
  route("POST", ["directory"], "unlink", unlinkChild),
  route("POST", ["directory"], "delete", unlinkChild),
  route("POST", ["directory"], "rename", rename),
  route("POST", ["directory"], "relink", move),
];

async function putLink(call: Call): Promise<Response> {
  const [place, { replace }] = [requirePlace(call), call.args];
  requireRoom(place, replace);
  const bytes = await collect(call.body.content, sizeLimit("a cap", MAX_CAP_LENGTH));
  const target = targetIn(strictTextOf(bytes, "the cap"));
  await linkAt(call, place, target, replace);
  return capResponse(target);
}

async function deleteLink(call: Call): Promise<Response> {
  const { parent, name } = requirePlace(call);
  return capResponse((await unlink(call.context, parent, name, { signal: call.signal })).target);
}

async function postLink(call: Call<"directory" | "missing">): Promise<Response> {
  const { context, args, signal } = call;
  const [cap, { replace }] = [args.required("uri"), args];
  const [name, target] = [checkedName(args.childName("name"), "name"), targetIn(cap)];
  await setLinks(context, await directoryOf(call), [[name, { target }]], { replace, signal });
  return textResponse(cap);
}

async function setChildren(call: Call<"directory" | "missing">): Promise<Response> {
  const { context, args: { replace }, signal } = call;
  writable(call.kind === "missing" ? call.place.parent : call.target);
  const children = await childrenIn(call.body);
  await setLinks(context, await directoryOf(call), children, { replace, signal });
  return textResponse("Okay so I did it.");
}

/** Any name will do here, even one that is empty: this is how such a link is got rid of. */
async function unlinkChild(
  { context, target, args, signal }: Call<"directory">,
): Promise<Response> {
  await unlink(context, target, args.childName("name") ?? "", { signal });
  return textResponse("thing unlinked");
}

function rename(call: Call<"directory">): Promise<Response> {
  if (call.args.text("to_dir") !== undefined) {
    throw new TahoeError("usage", "to_dir= is not valid for rename", { hint: "use t=relink" });
  }
  checkedName(call.args.childName("to_name"), "to_name");
  return move(call);
}

async function move(call: Call<"directory">): Promise<Response> {
  const { context, target, args, signal } = call;
  const { replace } = args;
  const name = checkedName(await movedName(call), "from_name");
  const newName = checkedName(args.childName("to_name")?.trim() ?? name, "to_name");
  const to = { directory: await destinationOf(call, name), name: newName };
  await relink(context, { directory: target, name }, to, { replace, signal });
  return textResponse("thing moved");
}

/** Python strips the name, and so would move "a" in place of " a". The exact name wins here. */
async function movedName(call: Call<"directory">): Promise<string | undefined> {
  const name = call.args.childName("from_name");
  if (name === undefined || name === name.trim()) return name;
  const listing = await readDirectory(call.context, call.target, call.signal);
  return listing.get(name) ? name : name.trim();
}

async function destinationOf(call: Call<"directory">, moved: string): Promise<Cap> {
  const { context, blacklist, args, signal } = call;
  const path = args.childName("to_dir")?.trim();
  if (path === undefined) return call.target;
  const [cap, ...names] = path.replace(/\/$/, "").split("/");
  const source = verifyCapOf(call.target);
  let depth = 0;
  const visit = (passed: Target): void => {
    blacklist.check(passed);
    const next = names.at(depth++)?.normalize("NFC");
    if (next !== moved.normalize("NFC") || verifyCapOf(passed) !== source) return;
    throw new TahoeError(
      "usage",
      "to_dir is inside what is moved, which would be left with no path",
    );
  };
  const { target } = await lookUp(context, parseClaimedCap(cap), names, { visit, signal });
  if (!target.isDirectory) throw new TahoeError("usage", "to_dir is not a directory");
  return target;
}

/** A URL that ends in a slash asks for its directory to be made. */
async function directoryOf(call: Call<"directory" | "missing">): Promise<Cap> {
  if (call.kind === "directory") return call.target;
  const { context, blacklist, place, signal } = call;
  if (!call.endsInSlash) throw nothingAt(place);
  const path = [...place.missing, place.name];
  return await ensureDirectories(context, place.parent, path, { visit: blacklist.check, signal });
}

function targetIn(text: string): Target {
  if (!text.trim()) throw new TahoeError("usage", "t=uri needs a cap");
  return targetOf({ writeCap: text.trim() });
}
