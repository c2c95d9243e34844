// A walk, from the gateway's streamed manifest.

import { isKind, TahoeError } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import { isMutable } from "../../../core/caps.ts";
import { capTextsOf, parseClaimedCap } from "../../../core/directory/target.ts";
import { redact } from "../../../core/redact.ts";
import type { Location, Tree, Visit } from "../tree.ts";
import type { Gateway } from "./client.ts";
import { linesOf, parseWalkLine, type WalkLine } from "./lines.ts";
import { routeOf } from "./routes.ts";

export async function* walk(
  tree: Tree,
  gateway: Gateway,
  at: Location,
  signal?: AbortSignal,
): AsyncGenerator<Visit> {
  const route = routeOf(at, { t: "stream-manifest" });
  const opened = await gateway.request("POST", route, { signal }).catch(async (error) => {
    // A gateway walks only a directory, and Python's has several ways to say that it has none.
    const entry = isKind(error, "forbidden") ? undefined : await tree.stat(at, { signal });
    return entry && entry.kind !== "directory" ? entry : Promise.reject(error);
  });
  if ("kind" in opened) return yield { path: [], entry: opened };
  using answer = opened;
  for await (const lines of linesOf(answer.body)) {
    for (const text of lines) {
      if (text.startsWith("ERROR:")) throw failureOf(text.slice("ERROR:".length).trim());
      const line = parseWalkLine(text);
      if (line.type === "stats") return;
      const error = line.error ? failureOf(line.error) : undefined;
      yield { path: line.path, entry: entryIn(line), error };
    }
  }
  throw new TahoeError("unreachable", "the gateway ended the walk before it was done");
}

function entryIn({ type, cap }: WalkLine): Visit["entry"] {
  if (type !== "file" && type !== "directory") {
    const isReadOnly = /^(?:ro|imm)\./.test(cap);
    return { kind: "unknown", isMutable: false, [isReadOnly ? "readCap" : "writeCap"]: cap };
  }
  const target = parseClaimedCap(String(cap));
  const size = target.format === "LIT"
    ? target.data.length
    : "size" in target
    ? target.size
    : undefined;
  return {
    kind: type,
    ...capTextsOf(target),
    isMutable: isMutable(target),
    size: type === "file" ? size : undefined,
  };
}

function failureOf(reason: string): TahoeError {
  const kind = /^(?:Access |File)Prohibited/.test(reason) ? "forbidden" : "unrecoverable";
  return new TahoeError(kind, printable(redact(String(reason))));
}
