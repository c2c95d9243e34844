// What a file or directory is: t=json, t=uri and t=readonly-uri.

import { toBase32 } from "../../../../core/base32.ts";
import { formatCap, isMutable, verifierOf } from "../../../../core/caps.ts";
import { capTextsOf, readOnlyTargetOf, type Target } from "../../../../core/directory/target.ts";
import { isKind } from "../../../../base/errors.ts";
import { readDirectory } from "../../../files/directory/directory.ts";
import { sizeOf } from "../../../files/read.ts";
import { capResponse, jsonResponse, tagged } from "../http/responses.ts";
import { type Call, type Route, route, SPARING } from "./route.ts";

type Description = [type: string, properties: Record<string, unknown>];

const KNOWN = ["file", "directory"] as const;

export const DESCRIBE_ROUTES: readonly Route[] = [
  route("GET", ["directory"], "json", directoryJson),
  route("GET", ["file"], "json", fileJson, SPARING),
  route("GET", ["unknown"], "json", unknownJson),
  route("GET", ["verifier"], "json", () => jsonResponse(["unknown", {}])),
  route("GET", KNOWN, "uri", (call) => cached(call, () => capResponse(call.target)), SPARING),
  route("GET", KNOWN, "readonly-uri", readCap, SPARING),
];

export function verifyCapOf(target: Target): string | undefined {
  return "storageIndex" in target ? formatCap(verifierOf(target)) : undefined;
}

/** What is immutable has an ETag. */
export function cached(
  { request, target, args }: Call<"file" | "directory">,
  answer: () => Response | Promise<Response>,
): Promise<Response> {
  const tag = target.format === "CHK"
    ? `${target.isDirectory ? "DIR:" : ""}${toBase32(target.storageIndex)}-${args.t}`
    : undefined;
  return tagged(request, tag, answer);
}

function readCap(call: Call<"file" | "directory">): Promise<Response> {
  return cached(call, () => capResponse(readOnlyTargetOf(call.target)));
}

export function directoryJson(call: Call<"directory">): Promise<Response> {
  return cached(call, async () => {
    const listing = await readDirectory(call.context, call.target, call.signal);
    const children = Object.fromEntries(
      Array.from(listing, ([name, { target, metadata }]) => [name, describe(target, { metadata })]),
    );
    return jsonResponse(describe(call.target, { children }));
  });
}

async function fileJson(call: Call<"file">): Promise<Response> {
  const { context, target, place, signal } = call;
  if (isMutable(target)) call.blacklist.check(target);
  // A file that is lost can still be described, and so moved or unlinked.
  const size = await sizeOf(context, target, signal).catch((error) => {
    if (!isKind(error, "unrecoverable")) throw error;
  });
  const answer = (): Response =>
    jsonResponse(describe(target, { size, metadata: place?.link?.metadata }));
  return await cached(call, answer);
}

function unknownJson({ target, place }: Call<"unknown">): Response {
  const mutable = target.writeCap ? true : target.readCap?.startsWith("imm.") ? false : undefined;
  return jsonResponse(describe(target, { mutable, metadata: place?.link?.metadata }));
}

function describe(target: Target, more: Record<string, unknown>): Description {
  const { writeCap, readCap } = capTextsOf(target);
  const caps = { rw_uri: writeCap, ro_uri: readCap, verify_uri: verifyCapOf(target) };
  if (target.format === "unknown") return ["unknown", { ...caps, ...more }];
  if (target.isDirectory) return ["dirnode", { mutable: isMutable(target), ...caps, ...more }];
  const own = isMutable(target) ? { mutable: true, format: target.format } : {
    mutable: false,
    format: "CHK",
    size: target.format === "LIT" ? target.data.length : target.size,
  };
  return ["filenode", { ...own, ...caps, ...more }];
}
