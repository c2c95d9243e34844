// Fetching and storing the content of files.

import { TahoeError } from "../../../../base/errors.ts";
import { parseClaimedCap } from "../../../../core/directory/target.ts";
import { checkedName, type Place } from "../../../tree/place.ts";
import type { Content, WriteOptions } from "../../../tree/tree.ts";
import { Arguments } from "../http/arguments.ts";
import { conditionsOf, tagged } from "../http/conditions.ts";
import { StatusError, textResponse } from "../http/errors.ts";
import { fileIn, leastFileSizeOf } from "../http/form.ts";
import { redirect } from "../http/responses.ts";
import { escaped, parseAddress } from "../http/url.ts";
import { attachment, fileResponse } from "./file_response.ts";
import { type Call, type ResolvedRequest, type Route, route } from "./route.ts";

export const FILE_ROUTES: readonly Route[] = [
  route("GET", ["file"], "", download),
  route("PUT", ["unlinked"], "", (call) => store(call, undefined, call.body.content)),
  route("POST", ["unlinked"], "", upload, screenUpload),
  route("POST", ["unlinked"], "upload", upload, screenUpload),
  route("PUT", ["file", "missing"], "", put),
  route(
    "POST",
    ["file"],
    "upload",
    upload,
    screenUpload,
  ),
  route("POST", ["directory", "missing"], "upload", uploadInto, screenUploadInto),
];

/** `GET /uri?uri=CAP` is what a form can ask. The other arguments go along. */
export function redirectToCap(request: Request): Response {
  const { query } = parseAddress(request.url);
  const cap = new Arguments(query).required("uri").trim();
  parseClaimedCap(cap);
  const others = query.filter(([name]) => name !== "uri").map((f) => f.map(escaped).join("="));
  return redirect(`/uri/${escaped(cap)}${others.length > 0 ? "?" : ""}${others.join("&")}`);
}

/** `name` is for a file that is not reached through a directory. */
export async function download(call: Call<"file">, name?: string): Promise<Response> {
  const { gateway: { log }, tree, place, request, args, signal } = call;
  name = args.text("filename") || name || place.name || "unknown";
  const headers = {
    // Stored content is not ours: it may not act in the gateway's origin.
    "content-security-policy": "sandbox",
    ...args.flag("save") && { "content-disposition": attachment(name) },
  };
  const file = await tree.open(place, { signal });
  return await tagged(
    request,
    file.tag,
    () => fileResponse(file, { request, name, headers, signal, log }),
  );
}

function put(call: Call<"file" | "missing">): Promise<Response> {
  if (call.endsInSlash) throw new TahoeError("usage", "a file's name cannot end in a slash");
  return store(call, call.place, call.body.content);
}

function upload(call: Call<"unlinked" | "file">): Promise<Response> {
  return store(call, call.place, fileIn(call.body).content);
}

function screenUpload(resolved: ResolvedRequest<"unlinked" | "file">): void {
  resolved.tree.checkWrite(resolved.place, optionsOf(resolved));
}

async function uploadInto(call: Call<"directory" | "missing">): Promise<Response> {
  if (!call.endsInSlash) call.place.requireTarget();
  const name = call.args.childName("name") || fileIn(call.body).name;
  return await store(call, await childOf(call, name), fileIn(call.body).content);
}

async function screenUploadInto(resolved: ResolvedRequest<"directory" | "missing">): Promise<void> {
  const { tree, place, args } = resolved;
  const name = args.childName("name");
  if (name) tree.checkWrite(await childOf(resolved, name), optionsOf(resolved));
  else {
    tree.checkAddition(place);
    tree.checkSize(undefined, optionsOf(resolved));
  }
}

function childOf(
  { tree, place, signal }: ResolvedRequest<"directory" | "missing">,
  name: string | undefined,
): Promise<Place> {
  return tree.below(place, checkedName(name?.trim(), "name="), { signal });
}

async function store(call: Call, place: Place | undefined, content: Content): Promise<Response> {
  const { cap, isNew } = await call.tree.write(place, content, optionsOf(call));
  return textResponse(cap, place && isNew && call.request.method === "PUT" ? 201 : 200);
}

function optionsOf({ request, args, signal }: ResolvedRequest): WriteOptions {
  // Part of a file must never be stored as if it were the whole.
  if (request.headers.has("content-range")) {
    const hint = "offset= changes part of a mutable file";
    throw new StatusError(501, "unsupported", "Content-Range is not supported in an upload", hint);
  }
  const { format = args.flag("mutable") ? "mutable" : "CHK", privateKey, replace } = args;
  const offset = args.wholeNumber("offset");
  return {
    ...conditionsOf(request),
    format,
    privateKey,
    replace,
    offset,
    size: leastFileSizeOf(request),
    signal,
  };
}
