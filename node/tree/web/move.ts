// A move through a web API. Whatever fails, one of the two links is still there.

import { isKind, TahoeError } from "../../../base/errors.ts";
import { parseExactJson } from "../../../core/directory/metadata.ts";
import { parentOf, strongestCapOf, unlessNotFound } from "../locations.ts";
import { type LinkOptions, type Location, NameTaken, type Tree } from "../tree.ts";
import type { Gateway } from "./client.ts";
import { entryOf } from "./listing.ts";
import { asTreeError } from "./refusal.ts";
import { routeOf } from "./routes.ts";

type MoveOptions = Pick<LinkOptions, "replace" | "signal">;

/** The new link was made, and the old one remains. */
export class HalfMoved extends TahoeError {
  constructor(cause: TahoeError) {
    super(cause.kind, cause.message, { hint: cause.hint, cause });
  }
}

export async function move(
  tree: Tree,
  gateway: Gateway,
  from: Location,
  to: Location,
  options: MoveOptions,
): Promise<void> {
  const { signal } = options;
  const text = await gateway.text("GET", routeOf(parentOf(from), { t: "json" }), { signal });
  const parent = entryOf(parseExactJson(text));
  const moved = parent.children?.get(nameOf(from));
  if (!moved) throw new TahoeError("not-found", "there is no such file or directory");
  // Aliases and extra links give one directory many paths, so directories are compared by cap.
  for (const [depth, step] of to.path.entries()) {
    if (step.normalize("NFC") !== nameOf(from)) continue;
    const way = { root: to.root, path: to.path.slice(0, depth) };
    const above = await tree.stat(way, { prefersChildren: true, signal }).catch(unlessNotFound);
    if (above?.readCap !== parent.readCap) continue;
    if (depth === to.path.length - 1) return;
    throw intoItself();
  }
  if (!parent.writeCap) {
    throw new TahoeError("forbidden", "NotWriteableError: the directory is read-only");
  }
  const holds = async (at: Location): Promise<boolean> => {
    const found = (await tree.list(parentOf(at))).children.get(nameOf(at));
    return found !== undefined && strongestCapOf(found) === strongestCapOf(moved);
  };

  // t=relink trims the new name, and has no way to spell a slash.
  const canSpell = nameOf(to) === nameOf(to).trim() && !`${nameOf(from)}${to.path}`.includes("/");
  if (gateway.hasTree && canSpell) {
    return await relink(tree, gateway, from, to, options).catch(async (error) => {
      const wasRefused = error instanceof NameTaken ||
        isKind(error, "malformed", "forbidden", "not-found");
      if (wasRefused || !(error instanceof TahoeError)) throw error;
      const links = await Promise.all([from, to].map((at) => holds(at).catch(() => false)));
      throw links.every(Boolean) ? new HalfMoved(error) : error;
    });
  }

  // Python's t=relink unlinks whatever has the old name by then. These steps are not atomic either,
  // but they look first.
  if (to.root === moved.writeCap && from.root !== to.root) throw intoItself();
  await tree.link(to, moved, options);
  try {
    // A link marked no-write, for one, keeps only the read cap of what replaces it.
    if (!await holds(to)) throw new TahoeError("conflict", "the target holds another cap");
    if (!await holds(from)) throw new TahoeError("conflict", "it has been changed meanwhile");
    await tree.remove(from);
  } catch (error) {
    throw error instanceof TahoeError ? new HalfMoved(error) : error;
  }
  // Of two moves that cross, the last to unlink finds its target gone, and takes its step back.
  if (await holds(to).catch((error) => !isKind(error, "not-found"))) return;
  await tree.link(from, moved, { replace: false }).catch(async (error) => {
    if (!await holds(from)) throw error;
  });
  throw new TahoeError("conflict", "the target was moved or removed meanwhile, so it was put back");
}

async function relink(
  tree: Tree,
  gateway: Gateway,
  from: Location,
  to: Location,
  { replace = true, signal }: MoveOptions,
): Promise<void> {
  const route = routeOf(parentOf(from), {
    t: "relink",
    from_name: nameOf(from),
    // The final slash keeps a space before it.
    to_dir: [to.root, ...parentOf(to).path, ""].join("/"),
    to_name: nameOf(to),
    replace: String(replace),
  });
  const ask = (): Promise<string> => gateway.text("POST", route, { signal }).catch(asTreeError);
  if (await ask().catch(unlessNotFound) !== undefined) return;
  await tree.stat(from, { signal });
  await tree.makeDirectory(parentOf(to), { signal });
  await ask();
}

function intoItself(): TahoeError {
  return new TahoeError("usage", "the target is inside it, and would be left with no path");
}

function nameOf({ path }: Location): string {
  return path.at(-1)!.normalize("NFC");
}
