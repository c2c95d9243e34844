// Following names from a cap. Whatever is entered or opened passes the blacklist here.

import { isKind, TahoeError } from "../../base/errors.ts";
import { authorityOf, type Cap } from "../../core/caps.ts";
import type { Listing } from "../../core/directory/listing.ts";
import { parseClaimedCap, type Target, targetOf } from "../../core/directory/target.ts";
import type { Context } from "../files/context.ts";
import { DirectoryCache } from "../files/directory/cache.ts";
import { readDirectory } from "../files/directory/directory.ts";
import type { Blacklist } from "./blacklist.ts";
import { NotADirectory, Place } from "./place.ts";

/** Beyond these, a write that was on its way into a removed directory may still land there. */
const MAX_REMEMBERED_REMOVALS = 10_000;

export type Where = Place | { readonly root: string | Target; readonly path: readonly string[] };

export class Paths {
  readonly cache: DirectoryCache = new DirectoryCache();
  readonly #context: Context;
  readonly #blacklist?: Pick<Blacklist, "check">;
  /** For each directory that lost a link lately, by storage index: which removal that was. */
  readonly #removed = new Map<string, number>();
  #removals = 0;

  constructor(context: Context, blacklist?: Pick<Blacklist, "check">) {
    this.#context = context;
    this.#blacklist = blacklist;
  }

  /** Fails if the target's shares may not be touched. Its link may still be shown or removed. */
  admit<T extends Target>(target: T): T {
    this.#blacklist?.check(target);
    return target;
  }

  async read(directory: Cap, signal?: AbortSignal): Promise<Listing> {
    return await readDirectory(this.#context, this.admit(directory), signal, this.cache);
  }

  /** Names that are not there are no failure. */
  async locate(where: Where, signal?: AbortSignal): Promise<Place> {
    if (where instanceof Place) return where;
    const { root, path } = where;
    let place = new Place(typeof root === "string" ? rootOf(root, path.length > 0) : root);
    for (const name of path) place = await this.below(place, name, signal);
    return place;
  }

  async below(parent: Place, name: string, signal?: AbortSignal): Promise<Place> {
    const [{ target }, seenAt] = [parent, this.#removals];
    if (!target) return new Place(undefined, parent, name, undefined, seenAt);
    if (!target.isDirectory || authorityOf(target) === "verify") {
      this.admit(target);
      throw new NotADirectory(name);
    }
    const listing = await this.read(target, signal).catch((error) => {
      if (!isKind(error, "unrecoverable")) throw error;
      // Without this, the user would take it for a fault of what lies at the end of the path.
      const which = parent.parent ? `the directory ${JSON.stringify(parent.name)}` : "the root";
      const hint = [`this is about ${which} on the path`, error.hint ?? []].flat().join("; ");
      throw new TahoeError(error.kind, error.message, { hint, cause: error });
    });
    const link = listing.get(name);
    return new Place(link?.target, parent, name, link?.metadata, seenAt);
  }

  /** Follows the same names from the same root, as they are now. */
  relocate({ steps: [root, ...rest] }: Place, signal?: AbortSignal): Promise<Place> {
    return this.locate({ root: root.target!, path: rest.map(({ name }) => name) }, signal);
  }

  noteRemoved(target: Target): void {
    const key = directoryKeyOf(target);
    if (!key) return;
    this.#removed.delete(key);
    this.#removed.set(key, ++this.#removals);
    if (this.#removed.size > MAX_REMEMBERED_REMOVALS) {
      this.#removed.delete(this.#removed.keys().next().value!);
    }
  }

  /** Whether a directory on the way to `place` has been removed since the path was followed. */
  isCutOff({ parent }: Place): boolean {
    return !!parent?.steps.slice(1).some(({ target, seenAt }) =>
      seenAt < this.#removals && seenAt < (this.#removed.get(directoryKeyOf(target) ?? "") ?? 0)
    );
  }
}

/** The same for every cap of one directory. */
export function directoryKeyOf(target?: Target): string | undefined {
  return target?.isDirectory && "storageIndex" in target ? target.storageIndex.toHex() : undefined;
}

/** A known type of cap that is damaged is an error. Any other text may be a cap from the future. */
function rootOf(text: string, isEntered: boolean): Target {
  try {
    return parseClaimedCap(text);
  } catch (error) {
    const isDamaged = /^(ro\.|imm\.)?URI:/.test(text) && !isKind(error, "unsupported");
    if (isDamaged || isEntered || !(error instanceof TahoeError)) throw error;
    return targetOf(/^(ro|imm)\./.test(text) ? { readCap: text } : {});
  }
}
