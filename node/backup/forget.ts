// Unlinks the snapshots that no rule keeps. No share is deleted: their leases run out.

import type { Clock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { quoted } from "../../base/quoting.ts";
import { targetOf } from "../../core/directory/target.ts";
import { tagOf } from "../tree/conditions.ts";
import { checkWritable, childOf, unlessNotFound } from "../tree/locations.ts";
import { ConditionFailed, type Location, type Tree } from "../tree/tree.ts";
import { ARCHIVES, type Archives, readArchives, type Snapshot } from "./archives.ts";
import { Sizes, type Stored, type StoredFile } from "./history/sizes.ts";
import type { ReadOptions, Unreadable } from "./history/reader.ts";
import { applyRules, type Rules, type Verdict } from "./retention.ts";

/** A gateway sends the changes that wait for one directory in a single write. */
const REMOVALS_AT_ONCE = 16;

export interface ForgetOptions extends ReadOptions {
  readonly rules: Rules;
  readonly clock: Clock;
  readonly isDryRun?: boolean;
  /** Goes on even if part of a kept snapshot cannot be read. */
  readonly allowsDamage?: boolean;
}

export interface Forgetting {
  /** Oldest first. */
  readonly verdicts: readonly Verdict[];
  /** The names that are gone, or that would go in a dry run. */
  readonly removed: readonly string[];
  /** Those that were to go and stay, because the target changed meanwhile. */
  readonly spared: readonly string[];
  /** Left alone, because they are not understood. */
  readonly otherNames: readonly string[];
  /** What only the snapshots that were to go hold, as far as it could be read. */
  readonly released: Stored;
  readonly unreadable: readonly Unreadable[];
}

export async function forgetSnapshots(
  tree: Tree,
  target: Location,
  options: ForgetOptions,
): Promise<Forgetting> {
  const { rules, clock, isDryRun, signal } = options;
  const archives = await readArchives(tree, target, { signal });
  const verdicts = applyRules(archives, rules, clock.now());
  const unwanted = unwantedAmong(verdicts);
  const folder = childOf(target, ARCHIVES);
  if (unwanted.length > 0 && !isDryRun) {
    checkWritable(folder, await tree.stat(folder, { signal }), ARCHIVES);
  }

  const sizes = new Sizes(tree, options);
  if (unwanted.length > 0) await readKept(tree, sizes, archives, verdicts, options);
  const { added: released } = await sizes.add(unwanted);
  const gone = isDryRun || unwanted.length === 0
    ? new Set(unwanted)
    : await unlink(tree, target, unwanted, options);
  const namesOf = (snapshots: readonly Snapshot[]): string[] => snapshots.map(({ name }) => name);
  return {
    verdicts,
    removed: namesOf(unwanted.filter((snapshot) => gone.has(snapshot))),
    spared: namesOf(unwanted.filter((snapshot) => !gone.has(snapshot))),
    otherNames: [...archives.others.keys()].sort(),
    released,
    unreadable: sizes.unreadable,
  };
}

function unwantedAmong(verdicts: readonly Verdict[]): Snapshot[] {
  return verdicts.filter(({ reasons }) => reasons.length === 0).map(({ snapshot }) => snapshot);
}

/** An old snapshot may have the only readable version of what a kept one has lost. */
async function readKept(
  tree: Tree,
  sizes: Sizes,
  { latest, others }: Archives,
  verdicts: readonly Verdict[],
  options: ForgetOptions,
): Promise<void> {
  const kept = verdicts.filter(({ reasons }) => reasons.length > 0).map(({ snapshot }) => snapshot);
  await sizes.add([...kept.reverse(), ...latest ? [latest] : []]);
  const { unreadable } = sizes;
  const [first, ...more] = options.allowsDamage
    ? []
    : unreadable.length > 0
    ? unreadable
    : await missingAmong(tree, sizes.files, options);
  if (first) {
    const what = first.path.length > 0 ? `${quoted(first.path.join("/"))} in ` : "";
    const rest = more.length > 0 ? `, nor can ${more.length} more` : "";
    throw new TahoeError(
      "unrecoverable",
      `nothing is forgotten while ${what}the kept snapshot ${first.snapshot} cannot be read${rest}: ${first.error.message}`,
      { hint: "bring servers back; if it is lost for good, `tahoe forget --allow-damage` goes on" },
    );
  }
  // A snapshot that someone has given a name of their own still holds its files.
  await sizes.add(
    Array.from(others).flatMap(([name, { kind, isMutable, readCap: cap }]) =>
      kind === "directory" && !isMutable && cap ? { name, cap } : []
    ),
  );
}

async function missingAmong(
  tree: Tree,
  files: readonly StoredFile[],
  { signal, onProgress }: ReadOptions,
): Promise<Unreadable[]> {
  const error = new TahoeError("unrecoverable", "too few of its shares were found");
  const missing: Unreadable[] = [];
  let done = 0;
  for await (const presences of tree.confirm(files, { isDryRun: true, signal })) {
    for (const { state } of presences) {
      const { snapshot, parent, name } = files[done++];
      if (state === "missing") missing.push({ snapshot, path: [...parent, name], error });
    }
    onProgress?.({ stage: "checking kept files", files: done, totalFiles: files.length, bytes: 0 });
  }
  return missing;
}

/** Resolves to those that are gone, whoever has removed them. */
async function unlink(
  tree: Tree,
  target: Location,
  unwanted: readonly Snapshot[],
  { rules, clock, signal, onProgress }: ForgetOptions,
): Promise<Set<Snapshot>> {
  // Reading them has taken a while, in which one that was to stay may have been unlinked.
  const verdicts = applyRules(await readArchives(tree, target, { signal }), rules, clock.now());
  const wanted = new Set(
    verdicts.flatMap(({ snapshot, reasons }) => reasons.length > 0 ? snapshot.name : []),
  );
  const gone = new Set<Snapshot>();
  const doomed = unwanted.filter(({ name }) => !wanted.has(name));
  await forEachAtOnce(doomed, REMOVALS_AT_ONCE, async (snapshot) => {
    const at = childOf(childOf(target, ARCHIVES), snapshot.name);
    try {
      await tree.remove(at, { ifMatch: [tagOf(targetOf({ readCap: snapshot.cap }))!], signal });
    } catch (error) {
      if (!(error instanceof ConditionFailed) && !isKind(error, "not-found")) throw error;
      if (await tree.stat(at, { signal }).catch(unlessNotFound)) return;
    }
    gone.add(snapshot);
    onProgress?.({ stage: "unlinking", files: gone.size, totalFiles: doomed.length, bytes: 0 });
  });
  return gone;
}
