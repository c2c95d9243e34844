// What a file or directory is: t=json, t=uri and t=readonly-uri.

import { formatCap, isMutable, verifierOf } from "../../../../core/caps.ts";
import { capTextsOf, readOnlyTargetOf, type Target } from "../../../../core/directory/target.ts";
import { capResponse, jsonResponse } from "../http/responses.ts";
import { tagOf } from "../../../tree/conditions.ts";
import { tagged } from "../http/conditions.ts";
import { type Call, type Route, route } from "./route.ts";

type Description = [type: string, properties: Record<string, unknown>];

const KNOWN = ["file", "directory"] as const;

export const DESCRIBE_ROUTES: readonly Route[] = [
  route("GET", ["directory"], "json", directoryJson),
  route("GET", ["file"], "json", fileJson),
  route("GET", ["unknown"], "json", unknownJson),
  route("GET", ["verifier"], "json", () => jsonResponse(["unknown", {}])),
  route("GET", KNOWN, "uri", (call) => cached(call, () => capResponse(call.target))),
  route("GET", KNOWN, "readonly-uri", readCap),
];

export function verifyCapOf(target: Target): string | undefined {
  return "storageIndex" in target ? formatCap(verifierOf(target)) : undefined;
}

/** As in Python, each form of what has a CHK cap has an ETag. */
function cached(
  { request, target, args }: Call<"file" | "directory">,
  answer: () => Response | Promise<Response>,
): Promise<Response> {
  const tag = target.format === "CHK" ? `${tagOf(target)}${args.t}` : undefined;
  return tagged(request, tag, answer);
}

function readCap(call: Call<"file" | "directory">): Promise<Response> {
  return cached(call, () => capResponse(readOnlyTargetOf(call.target)));
}

export function directoryJson(call: Call<"directory">): Promise<Response> {
  return cached(call, async () => {
    const { children: listing } = await call.tree.list(call.place, { signal: call.signal });
    const children = Object.fromEntries(
      Array.from(listing, ([name, { target, metadata }]) => [name, describe(target, { metadata })]),
    );
    return jsonResponse(describe(call.target, { children }));
  });
}

async function fileJson(call: Call<"file">): Promise<Response> {
  const { target, size, metadata } = await call.tree.stat(call.place, { signal: call.signal });
  return await cached(call, () => jsonResponse(describe(target, { size, metadata })));
}

function unknownJson({ target, place }: Call<"unknown">): Response {
  const mutable = target.writeCap ? true : target.readCap?.startsWith("imm.") ? false : undefined;
  return jsonResponse(describe(target, { mutable, metadata: place.metadata }));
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
