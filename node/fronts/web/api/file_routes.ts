// Fetching and storing the content of files.

import { type Cap, isMutable, type MutableCap } from "../../../../core/caps.ts";
import { parseClaimedCap } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { checkMutableSize } from "../../../../core/mutable/encoder.ts";
import { ExistingChild, writable } from "../../../files/directory/directory.ts";
import { type Content, uploadImmutable } from "../../../files/immutable/upload.ts";
import { createMutable, replaceMutable, updateMutable } from "../../../files/mutable/file.ts";
import { openFile } from "../../../files/read.ts";
import { Arguments } from "../http/arguments.ts";
import { collect } from "../http/body.ts";
import { cached } from "./describe_routes.ts";
import { StatusError } from "../http/errors.ts";
import { attachment, fileResponse } from "./file_response.ts";
import { fileIn } from "../http/form.ts";
import {
  checkedName,
  linkAt,
  nothingAt,
  type Place,
  placeWithin,
  requirePlace,
  requireRoom,
} from "./place.ts";
import { subjectOf } from "./resolve.ts";
import { capResponse, redirect } from "../http/responses.ts";
import { type Arrival, type Call, type Route, route, SPARING } from "./route.ts";
import { escaped, parseAddress } from "../http/url.ts";

type Writable = "file" | "missing" | "unknown";

export const FILE_ROUTES: readonly Route[] = [
  route("GET", ["file"], "", download),
  route("PUT", ["unlinked"], "", (call) => storeUnlinked(call, call.body.content)),
  route("POST", ["unlinked"], "", (call) => storeUnlinked(call, fileIn(call.body).content)),
  route("POST", ["unlinked"], "upload", (call) => storeUnlinked(call, fileIn(call.body).content)),
  route("PUT", ["file", "missing"], "", put, SPARING),
  route("POST", ["file"], "upload", uploadOver, { ...SPARING, screen: writerFor }),
  route("POST", ["directory", "missing"], "upload", uploadInto, { screen: screenUploadInto }),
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
export function download(call: Call<"file">, name?: string): Promise<Response> {
  const { context, target, request, args, signal } = call;
  name = args.text("filename") || name || call.place?.name || "unknown";
  const headers = {
    // Stored content is not ours: it may not act in the gateway's origin.
    "content-security-policy": "sandbox",
    ...args.flag("save") && { "content-disposition": attachment(name) },
  };
  return cached(call, async () => {
    const file = await openFile(context, target, signal);
    return await fileResponse(file, { request, name, headers, signal, log: context.log });
  });
}

async function storeUnlinked(call: Call, content: Content): Promise<Response> {
  refusePartial(call);
  return capResponse(await store(call, content));
}

async function put(call: Call<"file" | "missing">): Promise<Response> {
  if (call.endsInSlash) throw new TahoeError("usage", "a file's name cannot end in a slash");
  if (call.kind === "file" && !call.args.replace) {
    throw new ExistingChild(call.place?.name ?? "", false);
  }
  return capResponse(await writerFor(call)(call.body.content), call.target ? 200 : 201);
}

async function uploadOver(call: Call<Writable>): Promise<Response> {
  return capResponse(await writerFor(call)(fileIn(call.body).content));
}

async function uploadInto(call: Call<"directory" | "missing">): Promise<Response> {
  if (call.kind === "missing" && !call.endsInSlash) throw nothingAt(call.place);
  const name = call.args.childName("name") || fileIn(call.body).name;
  return await uploadOver({ ...await childOf(call, name), body: call.body });
}

async function screenUploadInto(arrival: Arrival<"directory" | "missing">): Promise<void> {
  const name = arrival.args.childName("name");
  if (name) writerFor(await childOf(arrival, name));
  else writable(arrival.kind === "missing" ? arrival.place.parent : arrival.target);
}

async function childOf(
  arrival: Arrival<"directory" | "missing">,
  name: string | undefined,
): Promise<Arrival<Writable>> {
  const place: Place = await placeWithin(arrival, checkedName(name?.trim(), "name"));
  if (place.link?.target.isDirectory) throw new ExistingChild(place.name, true);
  const subject = place.link
    ? subjectOf(place.link.target, place)
    : { kind: "missing", target: undefined, place };
  return { ...arrival, ...subject } as Arrival<Writable>;
}

/** Makes every check that needs no content. A mutable file is changed, and any other is replaced. */
function writerFor(arrival: Arrival<Writable>): (content: Content) => Promise<Cap> {
  const { target, args } = arrival;
  if (target && target.format !== "unknown" && isMutable(target)) {
    if (!args.replace) throw new ExistingChild(arrival.place?.name ?? "", false);
    return mutableWriterFor(arrival, target);
  }
  refusePartial(arrival);
  const place = requirePlace(arrival);
  requireRoom(place, args.replace);
  return async (content) => {
    const cap = await store(arrival, content);
    await linkAt(arrival, place, cap, args.replace);
    return cap;
  };
}

function mutableWriterFor(
  arrival: Arrival,
  cap: MutableCap,
): (content: Content) => Promise<Cap> {
  const { context, args, signal } = arrival;
  arrival.blacklist.check(cap);
  refuseContentRange(arrival);
  if (!cap.writeKey) {
    throw new TahoeError("forbidden", "NotWriteableError: cannot change a file by a read-only cap");
  }
  const offset = args.wholeNumber("offset");
  return async (content) => {
    const bytes = await collect(content, checkMutableSize);
    if (offset === undefined) await replaceMutable(context, cap, bytes, signal);
    else await updateMutable(context, cap, offset, bytes, signal);
    return cap;
  };
}

async function store({ context, args, signal }: Arrival, content: Content): Promise<Cap> {
  const { format = args.flag("mutable") ? context.client.mutableFormat : "CHK", privateKey } = args;
  if (format === "CHK") return await uploadImmutable(context, content, signal);
  const bytes = await collect(content, checkMutableSize);
  return await createMutable(context, bytes, { format, privateKey, signal });
}

/** Part of a file must never be stored as if it were the whole. */
function refusePartial(arrival: Arrival): void {
  refuseContentRange(arrival);
  const offset = arrival.args.wholeNumber("offset");
  if (offset === undefined || (offset === 0 && !arrival.target)) return;
  throw new TahoeError("usage", "offset= needs a mutable file that exists");
}

function refuseContentRange({ request }: Arrival): void {
  if (!request.headers.has("content-range")) return;
  const hint = "offset= changes part of a mutable file";
  throw new StatusError(501, "unsupported", "Content-Range is not supported in an upload", hint);
}
