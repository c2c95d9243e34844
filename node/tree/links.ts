// Every change to the shape of the tree, and the locks that keep two of them from crossing.
//
// A change within one directory is one write, and only shares its locks, so that such changes go out
// together. A move between directories has its two names to itself, and a directory's move waits for
// every other. Removing an empty directory keeps out whatever would add to it.

import { TahoeError } from "../../base/errors.ts";
import { TurnsByKey } from "../../base/turns.ts";
import { type Cap, isMutable } from "../../core/caps.ts";
import type { Link } from "../../core/directory/listing.ts";
import type { Metadata } from "../../core/directory/metadata.ts";
import type { Context } from "../files/context.ts";
import { createDirectory, type LinkToSet } from "../files/directory/directory.ts";
import { DirectoryEditor, type Edit } from "../files/directory/editor.ts";
import type { Creation } from "../files/mutable/file.ts";
import { requireOutside, requireReachable } from "./cycles.ts";
import {
  annotating,
  type Guard,
  leaving,
  removing,
  renaming,
  setting,
  type Swap,
  swapping,
} from "./edits.ts";
import { directoryKeyOf, type Paths } from "./paths.ts";
import { Place, writable } from "./place.ts";
import { NameTaken } from "./tree.ts";

const DIRECTORY_MOVES = "moves";

type Locks = readonly (readonly [key: string, mode: "share" | "take"])[];

export class Links {
  readonly #context: Context;
  readonly #paths: Paths;
  readonly #editor: DirectoryEditor;
  readonly #locks = new TurnsByKey();
  /** By name. Of many requests for one missing directory, only the first pays for a key. */
  readonly #creations = new TurnsByKey();

  constructor(context: Context, paths: Paths) {
    this.#context = context;
    this.#paths = paths;
    this.#editor = new DirectoryEditor(context, paths.cache);
  }

  /** Resolves to the place as it is afterwards, and to whether it was empty. */
  async set(
    place: Place,
    link: LinkToSet,
    guard: Guard,
    signal?: AbortSignal,
  ): Promise<{ place: Place; isNew: boolean }> {
    const { name } = place;
    const { parent, displaced } = await this.#add(place, [[name, link]], guard, signal);
    const now = new Place(link.target, parent, name, link.metadata ?? {}, place.seenAt);
    return { place: now, isNew: displaced.length === 0 };
  }

  async setAll(
    directory: Place,
    links: readonly (readonly [string, LinkToSet])[],
    guard: Guard,
    signal?: AbortSignal,
  ): Promise<void> {
    await this.#add(directory.unread(""), links, guard, signal);
  }

  /** The directory at `place`. Those that are missing are made, once however many ask. */
  async ensure(place: Place, creation: Pick<Creation, "format" | "signal">): Promise<Place> {
    const { steps } = place;
    const first = steps.findIndex(({ target }) => !target);
    if (first >= 0) place = steps[first - 1];
    for (const { name } of first < 0 ? [] : steps.slice(first)) {
      const isLast = place.steps.length === steps.length - 1;
      place = await this.#makeBelow(place, name, isLast ? creation : { signal: creation.signal });
    }
    place.requireDirectory();
    return place;
  }

  async remove(place: Place, guard: Guard, signal?: AbortSignal): Promise<Link> {
    const edit = removing(place.name, guard);
    const [link] = await this.#holding([[nameKeyOf(place), "share"]], () => {
      return this.#edit(place.directoryToChange, edit, signal);
    });
    return link;
  }

  /** One that its remover could not empty may go as it is. */
  removeIfEmpty(place: Place, guard: Guard, signal?: AbortSignal): Promise<Link> {
    const directory = place.requireDirectory();
    const locks: Locks = [[nameKeyOf(place), "share"], [additionsKeyOf(directory), "take"]];
    return this.#holding(locks, async () => {
      if (isMutable(directory) && directory.writeKey) {
        const [first] = await this.#paths.read(directory, signal);
        if (first) throw new TahoeError("conflict", "the directory is not empty");
      }
      const [link] = await this.#edit(
        place.directoryToChange,
        removing(place.name, (name, old) => {
          guard(name, old);
          const isSame = old!.target.isDirectory &&
            directoryKeyOf(old!.target) === directoryKeyOf(directory);
          if (!isSame) throw new TahoeError("conflict", "it has just been replaced");
        }),
        signal,
      );
      return link;
    });
  }

  async annotate(
    place: Place,
    change: (link: Link) => Metadata | undefined,
    signal?: AbortSignal,
  ): Promise<void> {
    const edit = annotating(place.name, change, this.#seconds());
    await this.#holding([[nameKeyOf(place), "share"]], () => {
      return this.#edit(place.directoryToChange, edit, signal);
    });
  }

  swap(directory: Place, swaps: readonly Swap[], signal?: AbortSignal): Promise<number> {
    const cap = writable(this.#paths.admit(directory.requireDirectory()));
    const locks: Locks = swaps.map(({ name }) => [nameKeyOf(directory.unread(name)), "share"]);
    return this.#holding(locks, () => this.#editor.change(cap, swapping(swaps), signal));
  }

  async move(from: Place, to: Place, guard: Guard, signal?: AbortSignal): Promise<void> {
    requireOutside(from, to);
    if (!to.parent!.target) {
      if (from.target!.isDirectory) await requireReachable(this.#context, from, to, signal);
      to = (await this.ensure(to.parent!, { signal })).unread(to.name);
    }
    // Each round that fails has found that another change finished meanwhile.
    for (let isDone = false; !isDone;) {
      const [source, destination] = [from.directoryToChange, to.directoryToChange];
      const isRename = directoryKeyOf(source) === directoryKeyOf(destination);
      const movesDirectory = !isRename && from.target!.isDirectory;
      const mode = isRename ? "share" : "take";
      const keys = [from, to].map(nameKeyOf);
      const locks: Locks = [
        ...keys.map((key) => [key, mode] as const),
        [additionsKeyOf(destination), "share"],
        ...movesDirectory ? [[DIRECTORY_MOVES, "take"] as const] : [],
      ];
      isDone = await this.#holding(locks, async () => {
        if (movesDirectory || this.#paths.isCutOff(to)) {
          [from, to] = await Promise.all(
            [from, to].map((one) => this.#paths.relocate(one, signal)),
          );
          to.parent!.requireDirectory();
        } else if (!isRename) from = await this.#paths.below(from.parent!, from.name, signal);
        const { isDirectory } = from.requireTarget();
        requireOutside(from, to);
        if ([from, to].some((one, i) => nameKeyOf(one) !== keys[i])) return false;
        if (isRename) {
          await this.#edit(source, renaming(from.name, to.name, guard, this.#seconds()), signal);
          return true;
        }
        if (isDirectory && !movesDirectory) return false;
        if (isDirectory) await requireReachable(this.#context, from, to, signal);
        const link = from.link!;
        await this.#edit(destination, setting([[to.name, link]], guard, this.#seconds()), signal);
        // Not to be cancelled: it would leave the link in both places.
        await this.#edit(source, leaving(from.name, link));
        return true;
      });
    }
  }

  /** Into the parent of `place`. If that has been removed meanwhile, the path is made anew. */
  async #add(
    place: Place,
    links: readonly (readonly [string, LinkToSet])[],
    guard: Guard,
    signal?: AbortSignal,
  ): Promise<{ parent: Place; displaced: Link[] }> {
    for (let parent = place.parent!;; parent = await this.#paths.relocate(parent, signal)) {
      parent = await this.ensure(parent, { signal });
      const here = parent.unread(place.name);
      const directory = here.directoryToChange;
      const locks: Locks = [[nameKeyOf(here), "share"], [additionsKeyOf(directory), "share"]];
      const displaced = await this.#holding(locks, async () => {
        if (this.#paths.isCutOff(here)) return undefined;
        return await this.#edit(directory, setting(links, guard, this.#seconds()), signal);
      });
      if (displaced) return { parent, displaced };
    }
  }

  #makeBelow(
    parent: Place,
    name: string,
    creation: Pick<Creation, "format" | "signal">,
  ): Promise<Place> {
    const { signal } = creation;
    const look = (): Promise<Place> => this.#paths.below(parent, name, signal);
    return this.#creations.take(`${directoryKeyOf(parent.target)}/${name}`, async () => {
      const place = await look();
      if (place.target) return place;
      writable(parent.target!);
      const target = await createDirectory(this.#context, [], creation);
      try {
        return (await this.set(place, { target }, refuseAny, signal)).place;
      } catch (error) {
        if (!(error instanceof NameTaken)) throw error;
        return await this.#paths.relocate(place, signal);
      }
    });
  }

  async #edit(directory: Cap, edit: Edit<Link[]>, signal?: AbortSignal): Promise<Link[]> {
    const displaced = await this.#editor.change(
      writable(this.#paths.admit(directory)),
      edit,
      signal,
    );
    for (const { target } of displaced) this.#paths.noteRemoved(target);
    return displaced;
  }

  /** Locks are always taken in one order, so that no two tasks wait for each other. */
  #holding<Result>(locks: Locks, task: () => Promise<Result>): Promise<Result> {
    return [...new Map(locks)].sort(([a], [b]) => a < b ? -1 : 1)
      .reduce((inner, [key, mode]) => () => this.#locks[mode](key, inner), task)();
  }

  #seconds(): number {
    return this.#context.clock.now() / 1000;
  }
}

function nameKeyOf({ parent, name }: Place): string {
  return `name ${directoryKeyOf(parent?.target)}/${name}`;
}

function additionsKeyOf(directory: Cap): string {
  return `additions ${directoryKeyOf(directory)}`;
}

function refuseAny(name: string, old: Link | undefined): void {
  if (old) throw new NameTaken(name, old.target.isDirectory);
}
