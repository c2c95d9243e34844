// Files beside `shares/` that are each about one share, named TIME--BUCKET-SHARENUMBER.

import { dirname, join } from "node:path";
import type { ShareTree } from "./tree.ts";

export type Shelf = "corruption-advisories" | "quarantine";
type Tree = Pick<ShareTree, "disk" | "directory">;

const NAME = /^([\d-]{10})T(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)Z?--([a-z2-7]{26})-(\d+)$/;

export interface DatedFile {
  readonly path: string;
  readonly time: number;
  readonly bucket: string;
  readonly shareNumber: number;
}

export function directoryOf(tree: Tree, shelf: Shelf): string {
  return join(dirname(tree.directory), shelf);
}

/** The name has microseconds and the clock has none, so `serial` stands there to keep names apart. */
export function datedName(time: number, serial: number, bucket: string, share: number): string {
  const milliseconds = new Date(time).toISOString().replace(/[:Z]/g, "");
  return `${milliseconds}${String(serial).padStart(3, "0")}--${bucket}-${share}`;
}

/** The newest first. */
export async function datedFiles(tree: Tree, shelf: Shelf): Promise<DatedFile[]> {
  const directory = directoryOf(tree, shelf);
  return (await tree.disk.list(directory)).sort().reverse().flatMap((name) => {
    const [, day, hour, minute, second, bucket, share] = NAME.exec(name) ?? [];
    const time = Date.parse(`${day}T${hour}:${minute}:${second}Z`);
    return bucket ? { path: join(directory, name), time, bucket, shareNumber: Number(share) } : [];
  });
}
