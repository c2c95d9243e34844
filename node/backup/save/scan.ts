// Lists what a backup is to hold, so that its progress has an end. Little is kept of each entry.

import { textOf } from "../../../base/bytes.ts";
import { systemCodeOf } from "../../../base/errors.ts";
import { identityOf, type LocalDirectory, type Status } from "../../../base/system/local/files.ts";
import { quoted } from "../../../base/quoting.ts";
import { excluder, type Excludes, pathExcluder } from "../excludes.ts";
import { type Tally, Unsavable } from "./tally.ts";

/** Deeper than any path that a file system accepts in practice. */
export const MAX_DEPTH = 1_000;
/** https://bford.info/cachedir/ */
const CACHE_TAG = "CACHEDIR.TAG";
const CACHE_SIGNATURE = "Signature: 8a477f597d28d172789f06886806bc55";

export interface Listed {
  readonly name: string;
  /** Of a file. */
  readonly size: number;
  /** Of a directory. */
  readonly contents?: Contents;
}

export interface Contents {
  readonly children: readonly Listed[];
  /** How many more it has, which could not be listed. */
  readonly omitted: number;
}

export interface Scan extends Contents {
  /** By `identityOf`: how many names a file has within the tree, if it has several anywhere. */
  readonly names: ReadonlyMap<string, number>;
}

export function pathIn({ path }: LocalDirectory, name: string): string {
  return path.endsWith("/") ? path + name : `${path}/${name}`;
}

/** It fails only if `top` itself cannot be listed. */
export async function scan(
  top: LocalDirectory,
  { excludes = {}, isExact }: { readonly excludes?: Excludes; readonly isExact: boolean },
  tally: Tally,
  signal: AbortSignal,
): Promise<Scan> {
  const excludesName = excluder(excludes.names ?? []);
  const excludesPath = pathExcluder(excludes.paths ?? [], top.path);
  const topStatus = await top.status(".");
  const [names, trail, ancestors] = [new Map<string, number>(), [] as string[], [topStatus]];

  async function contentsOf(directory: LocalDirectory): Promise<Contents> {
    const all = await directory.list();
    const isCache = excludes.caches && all.includes(CACHE_TAG) && await hasCacheTag(directory);
    const children: Listed[] = [];
    let omitted = 0;
    for (const [at, name] of (isCache ? [CACHE_TAG] : all).entries()) {
      signal.throwIfAborted();
      if (excludesName(name)) continue;
      let status: Status | undefined;
      trail.push(name);
      try {
        if (excludesPath(trail, false)) continue;
        status = await directory.status(name).catch((error) => {
          // The runtime puts U+FFFD for bytes that are not UTF-8, so that name is missing or repeated.
          throw !isExact && name.includes("\ufffd")
            ? new Unsavable("its name is not UTF-8")
            : error;
        });
        if (name === all[at - 1]) throw new Unsavable("its name is not UTF-8");
        if (status.kind === "directory" && excludesPath(trail, true)) continue;
        if (status.kind !== "socket") children.push(await listed(directory, name, status));
        else tally.note(`${quoted(pathIn(directory, name))} is a socket, and is left out`);
      } catch (error) {
        omitted++;
        tally.omit(
          status?.kind === "directory" ? "directory" : "file",
          pathIn(directory, name),
          error,
        );
      } finally {
        trail.pop();
      }
    }
    return { children, omitted };
  }

  async function listed(parent: LocalDirectory, name: string, status: Status): Promise<Listed> {
    const identity = identityOf(status);
    if (status.kind !== "directory") {
      if (status.links > 1) names.set(identity, (names.get(identity) ?? 0) + 1);
      const size = status.kind === "file" ? status.size : 0;
      tally.found("file", size);
      return { name, size };
    }
    if (isExact && ancestors.some((above) => identityOf(above) === identity)) {
      throw new Unsavable("it leads back to a directory above");
    }
    if (ancestors.length >= MAX_DEPTH) {
      throw new Unsavable(`it is over ${MAX_DEPTH} directories deep`);
    }
    let contents: Contents = { children: [], omitted: 0 };
    if (!excludes.otherFileSystems || status.fileSystem === topStatus.fileSystem) {
      using directory = await parent.openDirectory(name);
      ancestors.push(status);
      contents = await contentsOf(directory).finally(() => ancestors.pop());
    }
    tally.found("directory");
    return { name, size: 0, contents };
  }

  const contents = await contentsOf(top);
  tally.found("directory");
  for (const [identity, count] of names) if (count < 2) names.delete(identity);
  return { ...contents, names };
}

async function hasCacheTag(directory: LocalDirectory): Promise<boolean> {
  try {
    if ((await directory.status(CACHE_TAG)).kind !== "file") return false;
    using file = await directory.openFile(CACHE_TAG);
    const head = new Uint8Array(CACHE_SIGNATURE.length);
    await file.read(head, 0);
    return textOf(head) === CACHE_SIGNATURE;
  } catch (error) {
    if (!systemCodeOf(error)) throw error;
    return false;
  }
}
