// Clients' reports of bad shares, kept for the operator to read.

import { dirname } from "node:path";
import { textOf, utf8 } from "../../../../base/bytes.ts";
import { messageOf } from "../../../../base/errors.ts";
import type { ShareAddress } from "../../storage.ts";
import { type DatedFile, datedPath, directoryOf } from "./dated_files.ts";
import type { Disk } from "../disk.ts";
import { MAX_ADVISORIES, MAX_ADVISORIES_PER_SHARE, MAX_REASON_CHARACTERS } from "../../limits.ts";
import type { Space } from "../space.ts";
import { bucketOf, type ShareTree } from "../tree.ts";

const EXCERPT_SIZE = 512;

export interface Advisory extends DatedFile {
  /** Its start. It is a stranger's text. */
  readonly reason: string;
}

export async function readAdvisory(disk: Disk, report: DatedFile): Promise<Advisory> {
  try {
    if (!(await disk.stat(report.path))?.isFile) return { ...report, reason: "" };
    using file = await disk.open(report.path, "read");
    const text = textOf(await file.read(0, new Uint8Array(EXCERPT_SIZE)));
    return { ...report, reason: text.replace(/^[^]*?\n\n(> )?/, "").trim() };
  } catch (error) {
    return { ...report, reason: `(cannot be read: ${messageOf(error)})` };
  }
}

/** One line that cannot steer a terminal, or pass for another field of the report. */
function harmless(reason: string): string {
  const kept = reason.slice(0, MAX_REASON_CHARACTERS).replace(
    /[\p{C}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`,
  );
  return `> ${kept}${reason.length > MAX_REASON_CHARACTERS ? " [cut]" : ""}`;
}

/** Returns the report's path, or undefined if it was over a limit. Calls must not overlap. */
export async function writeAdvisory(
  tree: ShareTree,
  space: Space,
  advisory: { share: ShareAddress; reason: string; time: number },
): Promise<string | undefined> {
  const { disk } = tree;
  const { kind, storageIndex, shareNumber } = advisory.share;
  const bucket = bucketOf(storageIndex);
  const directory = directoryOf(tree, "corruption-advisories");
  const suffix = `--${bucket}-${shareNumber}`;
  const names = await disk.list(directory);
  const earlier = names.filter((name) => name.endsWith(suffix)).length;
  if (names.length >= MAX_ADVISORIES || earlier >= MAX_ADVISORIES_PER_SHARE) return undefined;

  const report = utf8(
    `report: Share Corruption\ntype: ${kind}\nstorage_index: ${bucket}\n` +
      `share_number: ${shareNumber}\n\n${harmless(advisory.reason)}\n\n`,
  );
  if (report.length > await space.onDisk()) return undefined;
  const name = { time: advisory.time, bucket, shareNumber, suffix: "" };
  const path = datedPath(tree, "corruption-advisories", name, earlier);

  const temp = await tree.createTempFile("advisory");
  try {
    {
      using file = temp.file;
      await file.write(0, [report]);
      await file.sync();
    }
    await disk.makeDirectory(directory);
    await disk.rename(temp.path, path);
  } catch (error) {
    await tree.discard(temp);
    throw error;
  }
  await disk.syncDirectory(directory);
  await disk.syncDirectory(dirname(directory));
  return path;
}
