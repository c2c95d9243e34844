// Files beside `shares/` that are each about one share, named TIME--BUCKET-SHARENUMBER[.SUFFIX].

import { dirname, join } from "node:path";
import type { ShareTree } from "../tree.ts";

export type DamageFolder = "corruption-advisories" | "damaged" | "quarantine";
type Tree = Pick<ShareTree, "disk" | "directory">;

const NAME = /^([\d-]{10})T(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)Z?--([a-z2-7]{26})-(\d+)(?:\.(\w+))?$/;

export interface DatedFile {
  readonly path: string;
  readonly time: number;
  readonly bucket: string;
  readonly shareNumber: number;
  readonly suffix: string;
}

export function directoryOf(tree: Tree, folder: DamageFolder): string {
  return join(dirname(tree.directory), folder);
}

/** The name has microseconds and the clock has none, so `serial` stands there to keep names apart. */
export function datedPath(
  tree: Tree,
  folder: DamageFolder,
  { time, bucket, shareNumber, suffix }: Omit<DatedFile, "path">,
  serial = 0,
): string {
  const stamp = new Date(time).toISOString().replace(/[:Z]/g, "") + String(serial).padStart(3, "0");
  const name = `${stamp}--${bucket}-${shareNumber}${suffix && `.${suffix}`}`;
  return join(directoryOf(tree, folder), name);
}

/** The newest first. */
export async function datedFiles(tree: Tree, folder: DamageFolder): Promise<DatedFile[]> {
  const directory = directoryOf(tree, folder);
  return (await tree.disk.list(directory)).sort().reverse().flatMap((name) => {
    const [, day, hour, minute, second, bucket, share, suffix = ""] = NAME.exec(name) ?? [];
    const time = Date.parse(`${day}T${hour}:${minute}:${second}Z`);
    const path = join(directory, name);
    return bucket ? { path, time, bucket, shareNumber: Number(share), suffix } : [];
  });
}
