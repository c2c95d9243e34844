// Following names from a directory.

import type { Cap, MutableFormat } from "../../../core/caps.ts";
import type { Link } from "../../../core/directory/listing.ts";
import type { Target } from "../../../core/directory/target.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Context } from "../context.ts";
import {
  createDirectory,
  ExistingChild,
  noSuchChild,
  readDirectory,
  setLinks,
  writable,
} from "./directory.ts";

export interface PathOptions {
  /** Sees everything that the path leads through, and may throw to stop there. */
  readonly visit?: (target: Target) => void | Promise<void>;
  readonly signal?: AbortSignal;
}

/** The link at the end of `path`. The root itself has no metadata. */
export async function lookUp(
  context: Context,
  root: Target,
  path: readonly string[],
  { visit, signal }: PathOptions = {},
): Promise<Link> {
  let link: Link = { target: root, metadata: {} };
  await visit?.(root);
  for (const name of path) {
    const next = (await readDirectory(context, asDirectory(link.target, name), signal)).get(name);
    if (!next) throw noSuchChild(name);
    link = next;
    await visit?.(link.target);
  }
  return link;
}

/** The directory at the end of `path`. Those that are missing are made, once however many ask. */
export async function ensureDirectories(
  context: Context,
  root: Target,
  path: readonly string[],
  { visit, signal, format }: PathOptions & { readonly format?: MutableFormat } = {},
): Promise<Cap> {
  let target = root;
  await visit?.(root);
  for (const name of path) {
    const parent = asDirectory(target, name);
    const find = async (): Promise<Target | undefined> =>
      (await readDirectory(context, parent, signal)).get(name)?.target;
    const make = async (): Promise<Target | undefined> => {
      writable(parent);
      const made = await createDirectory(context, [], { format, signal });
      try {
        await setLinks(context, parent, [[name, { target: made }]], { replace: false, signal });
        return made;
      } catch (error) {
        if (!(error instanceof ExistingChild)) throw error;
        return await find();
      }
    };
    const turn = (): Promise<Target | undefined> =>
      context.writers.take(`${writable(parent).storageIndex.toHex()}/${name}`, async () => {
        return await find() ?? await make();
      });
    const next = await find() ?? await turn();
    if (!next) throw noSuchChild(name);
    target = next;
    await visit?.(target);
  }
  return asDirectory(target);
}

function asDirectory(target: Target, child?: string): Cap {
  if (target.isDirectory) return target;
  const wanted = child === undefined ? "" : `, so it has no child named ${JSON.stringify(child)}`;
  throw new TahoeError("usage", `a file is where the path needs a directory${wanted}`);
}
