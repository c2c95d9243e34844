// Copies a tree into a local directory. Below that directory no link is ever followed.

import { join } from "node:path";
import { forEachAtOnce } from "../../base/limiter.ts";
import {
  isDiskFull,
  messageOf,
  systemCodeOf,
  TahoeError,
  unlessMissing,
} from "../../base/errors.ts";
import type { Input } from "../places/input_file.ts";
import { saveToFile } from "../places/output_file.ts";
import { quoted } from "../../base/quoting.ts";
import { FILES_AT_ONCE } from "./at_once.ts";
import { blameFile, FileFault } from "./file_fault.ts";
import type { Job } from "./job.ts";
import { isLocalName } from "./rules.ts";
import type { Source, SourceFile } from "./sources.ts";
import type { Folder } from "./tree.ts";

/** Entries of one directory whose names some file systems take to be the same. */
type Twins = readonly { readonly path: string; readonly source: Source }[];

export async function copyToLocal(job: Job, tree: Folder<SourceFile>, root: string): Promise<void> {
  await Deno.mkdir(root, { recursive: true }).catch((cause) => {
    throw new TahoeError("io", `cannot create ${quoted(root)}: ${messageOf(cause)}`, { cause });
  });
  // A level at a time, so that every directory is there before its children are written.
  for (let level = twinsIn(job, tree, root); level.length > 0;) {
    const next: Twins[][] = [];
    await forEachAtOnce(level, FILES_AT_ONCE, async (twins, signal) => {
      const written: string[] = [];
      for (const { path, source } of twins) {
        try {
          const exists = checkIsFree(path, source, written);
          if (source.kind === "directory") {
            if (!exists) await Deno.mkdir(path);
            next.push(twinsIn(job, source, path));
          } else {
            const store = (content: Input): Promise<void> =>
              saveToFile(path, content.pieces).catch(blameFile);
            await job.moveOrSkip(source, store, signal);
          }
          written.push(path);
        } catch (error) {
          if (isDiskFull(error) || !(error instanceof FileFault || systemCodeOf(error))) {
            throw error;
          }
          job.skip(source.path, messageOf(error));
        }
      }
    });
    level = next.flat();
  }
}

function twinsIn(job: Job, { children }: Folder<SourceFile>, folder: string): Twins[] {
  const entries = [...children].flatMap(([name, source]) => {
    if (isLocalName(name)) return [{ name, source, path: join(folder, name) }];
    job.skip(source.path, `${quoted(name)} cannot be the name of a local file`);
    return [];
  });
  const fold = (name: string): string => name.normalize("NFKD").toUpperCase().toLowerCase();
  return [...Map.groupBy(entries, ({ name }) => fold(name)).values()];
}

/** Whether something is at `path` already. It throws unless that may be overwritten or entered. */
function checkIsFree(path: string, source: Source, writtenTwins: readonly string[]): boolean {
  const found = lookAt(path);
  if (!found) return false;
  const refuse = (what: string): never => {
    throw new FileFault("conflict", `${quoted(path)} is ${what}`);
  };
  if (found.isSymlink) refuse("a symbolic link");
  if (source.kind === "file" && !found.isFile) refuse("not a regular file");
  if (source.kind === "directory" && !found.isDirectory) refuse("not a directory");
  if (writtenTwins.some((twin) => lookAt(twin)?.ino === found.ino)) {
    refuse("taken by a name that this file system does not tell apart from it");
  }
  return true;
}

function lookAt(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch (error) {
    return unlessMissing(error);
  }
}
