// Tells a source whose disk is gone from one whose files were deleted. To a backup both look alike, and
// snapshots of an empty mount point would age out the good ones.

import { join, relative } from "node:path";
import { fileFailure, systemCodeOf, TahoeError, unlessMissing } from "../../../base/errors.ts";
import { isWithin } from "../../../base/paths.ts";
import { quoted } from "../../../base/quoting.ts";
import type { LocalDirectory, LocalFiles } from "../../../base/system/local/files.ts";
import { excluder, type Excludes, pathExcluder } from "../excludes.ts";
import { writePrivate } from "./history.ts";

/** Enough to know the same files again after they have been moved to another disk. */
const NAMES_NOTED = 16;

/** The source, or a mount point in it, when it last had files. */
export interface Landmark {
  /** From the source, and empty for the source itself. */
  readonly path: string;
  /** Of the file system that it was on. */
  readonly mountPoint?: string;
  readonly names: readonly string[];
}

export interface SourceSurvey {
  /** A sentence for each mount point below the source whose files are gone. */
  readonly problems: readonly string[];
  /** Makes it what later surveys are compared with. */
  accept(): Promise<void>;
}

export interface GuardOptions {
  readonly source: string;
  readonly excludes: Excludes;
  /** Where landmarks are kept. Removing it tells the gateway that a disk is gone for good. */
  readonly file: string;
  readonly files: LocalFiles;
  readonly mountPoints: () => Promise<string[]>;
}

/** Fails if the source itself is not worth a snapshot. */
export async function surveySource(options: GuardOptions): Promise<SourceSurvey> {
  const { source, excludes, file, files } = options;
  const real = await requireFiles(source, files);
  const mounts = new Set(await options.mountPoints());
  const isSaved = savedIn(source, excludes);
  const below = [...mounts].filter((point) => point !== real && isWithin(point, real));
  const own = [...mounts].filter((point) => isWithin(real, point)).sort().at(-1);
  const landmarks: Landmark[] = [];
  for (const mountPoint of [own, ...below]) {
    const path = mountPoint === own ? "" : relative(real, mountPoint!);
    const names = isSaved(path) && await namesIn(join(real, path), files);
    if (names && names.length > 0) {
      landmarks.push({ path, mountPoint, names: names.slice(0, NAMES_NOTED) });
    }
  }

  const problems: string[] = [];
  for (const { path, mountPoint, names } of await readLandmarks(file, source)) {
    const now = isSaved(path) && await namesIn(join(real, path), files);
    if (!now) continue;
    const isMounted = mountPoint === undefined || mounts.has(mountPoint);
    if (isMounted ? now.length > 0 : names.some((name) => now.includes(name))) continue;
    const state = isMounted ? "is empty" : "is no longer mounted";
    const problem = `${quoted(isMounted ? join(source, path) : mountPoint)} ${state}`;
    const hint = `if its files are gone for good, remove ${file}`;
    if (path === "") throw new TahoeError("not-found", problem, { hint });
    problems.push(`${problem}; ${hint}`);
  }
  return { problems, accept: () => writePrivate(file, JSON.stringify({ source, landmarks })) };
}

/** Resolves to its real path. */
async function requireFiles(source: string, files: LocalFiles): Promise<string> {
  try {
    using top = await files.openDirectory(source);
    if (await holdsFile(top)) return await Deno.realPath(source);
  } catch (cause) {
    throw fileFailure(`read ${quoted(source)}`, cause);
  }
  throw new TahoeError("not-found", `there is no file in ${quoted(source)}`, {
    hint: "its disk may not be mounted",
  });
}

/** What cannot be read may be one. The backup then says what it is. */
async function holdsFile(directory: LocalDirectory): Promise<boolean> {
  for (const name of withoutLostAndFound(await directory.list())) {
    try {
      if ((await directory.status(name)).kind !== "directory") return true;
      using inner = await directory.openDirectory(name);
      if (await holdsFile(inner)) return true;
    } catch (error) {
      if (systemCodeOf(error) !== "ENOENT") return true;
    }
  }
  return false;
}

/** Undefined for what the backup itself reports, or saves as it is: a file can be mounted too. */
async function namesIn(path: string, files: LocalFiles): Promise<string[] | undefined> {
  try {
    using directory = await files.openDirectory(path);
    return withoutLostAndFound(await directory.list());
  } catch (error) {
    return systemCodeOf(error) === "ENOENT" ? [] : undefined;
  }
}

/** Every new file system has one. */
function withoutLostAndFound(names: string[]): string[] {
  return names.filter((name) => name !== "lost+found");
}

/** Whether a backup goes into the mount point at a path from the source. */
function savedIn(source: string, excludes: Excludes): (path: string) => boolean {
  const [byName, byPath] = [
    excluder(excludes.names ?? []),
    pathExcluder(excludes.paths ?? [], source),
  ];
  return (path) => {
    if (path === "") return true;
    const names = path.split("/");
    return !excludes.otherFileSystems &&
      !names.some((name, depth) => byName(name) || byPath(names.slice(0, depth + 1), true));
  };
}

/** One that is damaged stops the backup: without it, a missing disk would pass. */
async function readLandmarks(file: string, source: string): Promise<Landmark[]> {
  try {
    const text = await Deno.readTextFile(file).catch(unlessMissing);
    const noted = text === undefined ? { source, landmarks: [] } : JSON.parse(text);
    const landmarks: Landmark[] = noted.landmarks;
    const texts = landmarks.flatMap((
      { path, mountPoint = "", names },
    ) => [path, mountPoint, ...names.slice()]);
    if (![noted.source, ...texts].every((text) => typeof text === "string")) {
      throw new Error("it is damaged");
    }
    return noted.source === source ? landmarks : [];
  } catch (cause) {
    throw fileFailure(
      `use ${file}`,
      cause,
      "make sure that every disk of the source is mounted, and remove it",
    );
  }
}
