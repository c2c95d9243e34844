// Finds out what an argument of `cp` names, here or on the grid.

import { basename } from "node:path";
import { isKind, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import type { Aliases } from "../../config/files/aliases.ts";
import type { Gateway } from "../../node/tree/web/client.ts";
import { failedTo } from "../../node/tree/web/refusal.ts";
import { describe, type GridPath, parseUnlessLocal, routeOf } from "../places/grid_path.ts";
import type { NodeJson } from "../../node/tree/web/listing.ts";
import { absolutePath } from "../places/local_path.ts";
import { quoted } from "../terminal/quoting.ts";
import { Refusal, type SourceShape, type TargetShape } from "./rules.ts";

export type Place =
  & TargetShape
  & Pick<SourceShape, "name" | "shown">
  & (
    | { readonly local: string; readonly info?: Deno.FileInfo }
    | { readonly grid: GridPath; readonly node?: NodeJson }
  );

export async function examine(text: string, aliases: Aliases, gateway: Gateway): Promise<Place> {
  // An unset shell variable must not turn into the current directory.
  if (text === "") throw new TahoeError("usage", "an argument is empty");
  const grid = parseUnlessLocal(text, aliases);
  if (!grid) return await examineLocal(text);
  const shown = text.includes("URI:") ? describe(grid, "the cap") : quoted(text);
  const node = await gateway.node(routeOf(grid)).catch((error) =>
    isKind(error, "not-found") ? undefined : failedTo(`examine ${shown}`)(error)
  );
  if (node?.[0] === "unknown") {
    throw new TahoeError(
      "unsupported",
      `${shown} is malformed, or of a kind the gateway cannot read`,
    );
  }
  const found = !node ? "nothing" : node[0] === "dirnode" ? "directory" : "file";
  return { grid, node, found, shown, name: grid.path.at(-1), endsWithSlash: grid.trailingSlash };
}

async function examineLocal(text: string): Promise<Place> {
  const [local, shown] = [absolutePath(text), quoted(text)];
  const info = await Deno.stat(local).catch((cause) => {
    if (systemCodeOf(cause) === "ENOENT") return undefined;
    throw new TahoeError("io", `cannot examine ${shown}: ${messageOf(cause)}`, { cause });
  });
  const found = !info ? "nothing" : info.isDirectory ? "directory" : "file";
  const name = basename(local) || undefined;
  return { local, info, found, shown, name, endsWithSlash: text.endsWith("/") };
}

export function asSource(place: Place): Place & SourceShape {
  const { found, shown } = place;
  if (found === "nothing") throw new Refusal(`No such file or directory ${shown}`);
  if (found === "file" && place.endsWithSlash) {
    throw new Refusal(`source ${shown} is not a directory, but ends with a slash`);
  }
  if (found === "file" && "local" in place && !place.info?.isFile) {
    throw new Refusal(`source ${shown} is neither a file nor a directory, I can't handle it`);
  }
  return { ...place, isDirectory: found === "directory" };
}

/** Spares uploading what could never be linked. The gateway judges the paths below a write cap. */
export function checkWritable({ cap }: GridPath, node: NodeJson | undefined, shown: string): void {
  if (node?.[0] === "dirnode" ? node[1].rw_uri : /^URI:DIR2(-MDMF)?:/.test(cap)) return;
  throw new TahoeError("forbidden", `cannot write to ${shown}: the directory is read-only`);
}
