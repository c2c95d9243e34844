// The chosen part of a snapshot, one directory at a time. Only a bounded part of it is held.

import { TahoeError } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import { printable } from "../../../base/printable.ts";
import { rootAt } from "../../tree/locations.ts";
import type { Tree } from "../../tree/tree.ts";
import { type Saved, savedChildrenOf } from "../format.ts";
import { type PathMatcher, pathMatcher } from "../patterns.ts";
import { blame, Unreadable } from "./contents.ts";
import { ANY_ENTRIES, MAX_DEPTH, MAX_EXPANSION } from "./limits.ts";
import type { Source } from "./source.ts";

/** A snapshot with no more than this is listed once, and a larger one twice. */
const KEPT_ENTRIES = 30_000;
const LISTINGS_AHEAD = 16;

interface Link {
  readonly name: string;
  /** Absent if it is of a kind that cannot be read. */
  readonly cap?: string;
  readonly saved: Saved;
}

export interface Item extends Link {
  /** The names from the top. */
  readonly path: readonly string[];
  /** False for a directory that only lies on the way to what was chosen. */
  readonly isChosen: boolean;
}

export interface Listing {
  /** Chosen or not. */
  readonly names: ReadonlyMap<string, unknown>;
  readonly items: Iterable<Item>;
}

export interface Totals {
  /** Whatever is not a directory. */
  files: number;
  bytes: number;
}

type Links = ReadonlyMap<string, Link>;

export class SnapshotReader {
  readonly top: Item;
  readonly #tree: Tree;
  readonly #signal: AbortSignal;
  readonly #patterns: readonly string[];
  readonly #matcher: PathMatcher;
  readonly #requests = new Limiter(LISTINGS_AHEAD);
  readonly #kept = new Map<string, { links: Promise<Links>; size: number }>();
  #keptEntries = 0;
  /** The paths of the directories that are not chosen and hold something that is, once surveyed. */
  #ways?: ReadonlySet<string>;

  constructor(tree: Tree, source: Source, include: readonly string[], signal: AbortSignal) {
    this.#tree = tree;
    this.#signal = signal;
    this.#patterns = include;
    this.#matcher = pathMatcher(include);
    const isChosen = include.length === 0 || this.#matcher.matches([], true);
    this.top = { name: ".", cap: source.cap, saved: source.saved, path: [], isChosen };
  }

  matches(path: readonly string[], isDirectory: boolean): boolean {
    return this.#matcher.matches(path, isDirectory);
  }

  /** Meets all that is chosen, before anything is done with it. What cannot be read is passed over. */
  async survey(onFile: (item: Item, totals: Totals) => unknown): Promise<Totals> {
    const totals = { files: 0, bytes: 0 };
    const [ways, seen] = [new Set<string>(), new Set<string | undefined>()];
    const unmatched = new Map(this.#patterns.map((pattern) => [pattern, pathMatcher([pattern])]));
    let [entries, stored, isWhole] = [0, 0, true];

    const visit = async (item: Item): Promise<boolean> => {
      const isDirectory = item.saved.kind === "directory";
      for (const [pattern, matcher] of unmatched) {
        if (matcher.matches(item.path, isDirectory)) unmatched.delete(pattern);
      }
      if (!isDirectory) {
        totals.files++;
        totals.bytes += item.saved.size ?? 0;
        await onFile(item, totals);
        return true;
      }
      const listing = await this.list(item).catch((error) => {
        if (!(error instanceof Unreadable)) throw error;
        isWhole = false;
      });
      const count = listing?.names.size ?? 0;
      if (!seen.has(item.cap)) stored += count;
      seen.add(item.cap);
      if ((entries += count) > Math.max(ANY_ENTRIES, MAX_EXPANSION * stored)) {
        const cause = `${stored} links that stand for over ${entries} entries`;
        throw new TahoeError("too-large", `the snapshot is not a real tree's: it has ${cause}`);
      }
      let isNeeded = item.isChosen || !listing;
      for (const child of listing?.items ?? []) isNeeded = await visit(child) || isNeeded;
      if (isNeeded && !item.isChosen) ways.add(item.path.join("/"));
      return isNeeded;
    };

    await visit(this.top);
    const [pattern] = unmatched.keys();
    if (pattern !== undefined && isWhole) {
      throw new TahoeError("not-found", `nothing in the snapshot matches '${printable(pattern)}'`, {
        hint: "a pattern starts at the top of the snapshot; **/NAME matches at any level",
      });
    }
    this.#ways = ways;
    return totals;
  }

  async list(directory: Item): Promise<Listing> {
    this.#signal.throwIfAborted();
    if (directory.path.length > MAX_DEPTH) {
      throw new Unreadable("too-large", `it lies over ${MAX_DEPTH} directories deep`);
    }
    const names = await this.#linksOf(capOf(directory));
    return { names, items: this.#itemsIn(directory, names) };
  }

  *#itemsIn(directory: Item, links: Links): Generator<Item> {
    const below: Item[] = [];
    for (const link of links.values()) {
      const [path, isDirectory] = [[...directory.path, link.name], link.saved.kind === "directory"];
      const item = {
        ...link,
        path,
        isChosen: directory.isChosen || this.matches(path, isDirectory),
      };
      if (isDirectory && (item.isChosen || this.#isOnTheWay(path))) below.push(item);
      else if (item.isChosen) yield item;
    }
    for (let [at, ahead] = [0, 0]; at < below.length; at++) {
      for (; ahead < Math.min(below.length, at + LISTINGS_AHEAD); ahead++) {
        if (below[ahead].cap) this.#linksOf(below[ahead].cap!);
      }
      yield below[at];
    }
  }

  #isOnTheWay(path: readonly string[]): boolean {
    return this.#ways?.has(path.join("/")) ?? this.#matcher.mayMatchBelow(path);
  }

  #linksOf(cap: string): Promise<Links> {
    const known = this.#kept.get(cap);
    if (known) return known.links;
    const kept = { links: this.#requests.run(() => this.#fetch(cap)), size: 0 };
    this.#kept.set(cap, kept);
    kept.links.then(({ size }) => {
      this.#keptEntries += kept.size = size + 1;
      for (const [oldCap, old] of this.#kept) {
        if (this.#keptEntries <= KEPT_ENTRIES) break;
        if (old === kept || old.size === 0) continue;
        this.#kept.delete(oldCap);
        this.#keptEntries -= old.size;
      }
    }, () => {}); // A failure is reported in its turn.
    return kept.links;
  }

  async #fetch(cap: string): Promise<Links> {
    const directory = await this.#tree.list(rootAt(cap), { signal: this.#signal })
      .catch((error) => blame(this.#tree, error));
    const links = new Map<string, Link>();
    for (const [name, { entry, saved }] of savedChildrenOf(directory)) {
      const isReadable = entry.kind !== "unknown" && !entry.isMutable;
      links.set(name, { name, cap: isReadable ? entry.readCap : undefined, saved });
    }
    return links;
  }
}

export function capOf({ cap }: Item): string {
  if (cap !== undefined) return cap;
  throw new Unreadable("unsupported", "its cap is of an unknown kind");
}
