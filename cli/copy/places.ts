// Finds out what an argument of `cp` names, here or on the grid.

import { basename } from "node:path";
import { messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import type { Aliases } from "../../config/files/aliases.ts";
import { failedTo } from "../../base/failure.ts";
import { describe, type GridPath, parseUnlessLocal } from "../places/grid_path.ts";
import { absolutePath } from "../places/local_path.ts";
import { quoted } from "../../base/quoting.ts";
import { Refusal, type SourceShape, type TargetShape } from "./rules.ts";
import { statOrList, unlessNotFound } from "../../node/tree/locations.ts";
import type { Entry, Tree } from "../../node/tree/tree.ts";

export type Place =
  & TargetShape
  & Pick<SourceShape, "name" | "shown">
  & (
    | { readonly local: string; readonly info?: Deno.FileInfo }
    | { readonly grid: GridPath; readonly entry?: Entry }
  );

export async function examine(text: string, aliases: Aliases, tree: Tree): Promise<Place> {
  // An unset shell variable must not turn into the current directory.
  if (text === "") throw new TahoeError("usage", "an argument is empty");
  const grid = parseUnlessLocal(text, aliases);
  if (!grid) return await examineLocal(text);
  const shown = text.includes("URI:") ? describe(grid, "the cap") : quoted(text);
  const entry = await statOrList(tree, grid).catch(unlessNotFound).catch(
    failedTo(`examine ${shown}`),
  );
  if (entry?.kind === "unknown") {
    throw new TahoeError(
      "unsupported",
      `${shown} is malformed, or of a kind the gateway cannot read`,
    );
  }
  const found = entry?.kind ?? "nothing";
  return { grid, entry, found, shown, name: grid.path.at(-1), endsWithSlash: grid.trailingSlash };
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
