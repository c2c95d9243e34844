// The target of a backup: Archives/, with a link to each snapshot under its time, and Latest.

import { type Clock, sleep } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import type { Metadata } from "../../core/directory/metadata.ts";
import { checkWritable, childOf, rootAt, statOrList, unlessNotFound } from "../tree/locations.ts";
import type { Entry, Location, Options, Tree } from "../tree/tree.ts";
import { endOfDate, snapshotNameAt, timeOfSnapshotName } from "./dates.ts";

export const ARCHIVES = "Archives";
export const LATEST = "Latest";

/** Each is a second later than the last, so this many backups can end at the same moment. */
const MAX_NAMES_TRIED = 30;

/** A link to the top of a snapshot. */
export interface SnapshotLink {
  readonly name: string;
  /** Of an immutable directory. */
  readonly cap: string;
  /** The link, whose metadata describes the directory that was saved. */
  readonly entry: Entry;
}

export interface Snapshot extends SnapshotLink {
  /** What its name says, in milliseconds since the epoch. */
  readonly time: number;
}

export interface Archives {
  /** Oldest first. */
  readonly snapshots: readonly Snapshot[];
  /** Links in Archives/ whose names are no snapshot's, or that lead to no immutable directory. */
  readonly others: ReadonlyMap<string, Entry>;
  /** The newest of `snapshots` that Latest points to. If there is none, Latest under its own name. */
  readonly latest?: Snapshot | SnapshotLink;
}

/** Undefined if `target` is there, but has neither Archives/ nor Latest. */
export async function findArchives(
  tree: Tree,
  target: Location,
  options?: Options,
): Promise<Archives | undefined> {
  // A backup links Latest last, so in this order it never seems to point outside Archives/.
  const { children } = await statOrList(tree, target, options);
  const [folder, pointer] = [children?.get(ARCHIVES), children?.get(LATEST)];
  const latestCap = pointer && immutableCapOf(pointer);
  const folderCap = folder?.kind === "directory" ? folder.readCap : undefined;
  if (!folderCap && !latestCap) return undefined;

  const [snapshots, others] = [[] as Snapshot[], new Map<string, Entry>()];
  const links = folderCap ? (await tree.list(rootAt(folderCap), options)).children : [];
  for (const [name, entry] of links) {
    const [time, cap] = [timeOfSnapshotName(name), immutableCapOf(entry)];
    if (time === undefined || cap === undefined) others.set(name, entry);
    else snapshots.push({ name, time, cap, entry });
  }
  snapshots.sort((a, b) => a.time - b.time);
  const latest = snapshots.findLast(({ cap }) => cap === latestCap) ??
    (latestCap ? { name: LATEST, cap: latestCap, entry: pointer } : undefined);
  return { snapshots, others, latest };
}

export async function readArchives(
  tree: Tree,
  target: Location,
  options?: Options,
): Promise<Archives> {
  const archives = await findArchives(tree, target, options);
  if (archives) return archives;
  throw new TahoeError("not-found", `it holds neither ${ARCHIVES} nor ${LATEST}`, {
    hint: "name the directory that `tahoe backup` was given as its target",
  });
}

/** `wanted` is Latest, a snapshot's name, or a date, which means the last one made by its end. */
export function chooseSnapshot({ snapshots, latest }: Archives, wanted = LATEST): SnapshotLink {
  const hint = "`tahoe snapshots` lists them";
  const missing = (what: string): TahoeError =>
    new TahoeError("not-found", `there is no snapshot${printable(what)}`, { hint });
  let found: SnapshotLink | undefined;
  if (wanted.toLowerCase() === LATEST.toLowerCase()) {
    // The first backup may have been stopped between its two links.
    found = latest ?? snapshots.at(-1);
    if (!found) throw missing(" yet");
  } else if (timeOfSnapshotName(wanted) !== undefined) {
    found = snapshots.find(({ name }) => name === wanted);
    if (!found) throw missing(` named ${wanted}`);
  } else {
    const end = endOfDate(wanted);
    if (end === undefined) {
      const problem = `"${printable(wanted)}" is neither ${LATEST}, a snapshot's name nor a date`;
      throw new TahoeError("usage", problem, {
        hint: "a date is in UTC, and looks like 2026-03-31 or 2026-03-31T18:00",
      });
    }
    found = snapshots.findLast(({ time }) => time < end);
    if (!found) throw missing(` as old as ${wanted}`);
  }
  return found;
}

/** Done first, so that a wrong target is known before anything is sent. */
export async function prepareArchives(
  tree: Tree,
  target: Location,
  { signal, isDryRun }: Options & { readonly isDryRun?: boolean } = {},
): Promise<void> {
  const archives = childOf(target, ARCHIVES);
  const shown = `'${printable(archives.path.join("/"))}'`;
  const look = (): Promise<Entry | undefined> =>
    tree.stat(archives, { prefersChildren: true, signal }).catch(unlessNotFound);
  const found = await look();
  if (found && found.kind !== "directory") {
    throw new TahoeError("conflict", `${shown} is not a directory`);
  }
  checkWritable(archives, found, shown);
  if (found || isDryRun) return;
  await tree.makeDirectory(archives, { signal }).catch(async (error) => {
    // Another backup may have made it just now.
    if ((await look())?.kind !== "directory") throw error;
  });
}

/** Resolves to the snapshot's name. `metadata` describes the directory that was saved. */
export async function linkSnapshot(
  tree: Tree,
  target: Location,
  link: { readonly readCap: string; readonly metadata?: Metadata },
  { clock, signal }: Options & { readonly clock: Clock },
): Promise<string> {
  for (let tried = 1;; tried++) {
    const name = snapshotNameAt(clock.now());
    try {
      await tree.link(childOf(childOf(target, ARCHIVES), name), link, { replace: false, signal });
    } catch (error) {
      if (!isKind(error, "conflict") || tried === MAX_NAMES_TRIED) throw error;
      await sleep(clock, 1001 - clock.now() % 1000, signal);
      continue;
    }
    await tree.link(childOf(target, LATEST), link, { replace: true, signal });
    return name;
  }
}

function immutableCapOf({ kind, isMutable, readCap }: Entry): string | undefined {
  return kind === "directory" && !isMutable ? readCap : undefined;
}
