// Clients' reports of bad shares, kept for the operator to read.

import { dirname, join } from "node:path";
import { utf8 } from "../../../core/bytes.ts";
import type { ShareAddress } from "../storage.ts";
import { MAX_ADVISORIES, MAX_ADVISORIES_PER_SHARE, MAX_REASON_CHARACTERS } from "./limits.ts";
import type { Space } from "./space.ts";
import { bucketOf, type ShareTree } from "./tree.ts";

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
  const directory = join(dirname(tree.directory), "corruption-advisories");
  const suffix = `--${bucket}-${shareNumber}`;
  const names = await disk.list(directory);
  const earlier = names.filter((name) => name.endsWith(suffix)).length;
  if (names.length >= MAX_ADVISORIES || earlier >= MAX_ADVISORIES_PER_SHARE) return undefined;

  const report = utf8(
    `report: Share Corruption\ntype: ${kind}\nstorage_index: ${bucket}\n` +
      `share_number: ${shareNumber}\n\n${harmless(advisory.reason)}\n\n`,
  );
  if (report.length > await space.available()) return undefined;
  // The name has microseconds and the clock has none, so they keep one millisecond's reports apart.
  const milliseconds = new Date(advisory.time).toISOString().replace(/[:Z]/g, "");
  const path = join(directory, `${milliseconds}${String(earlier).padStart(3, "0")}${suffix}`);

  const draft = await tree.createDraft("advisory");
  try {
    {
      using file = draft.file;
      await file.write(0, [report]);
      await file.sync();
    }
    await disk.makeDirectory(directory);
    await disk.rename(draft.path, path);
  } catch (error) {
    await tree.discard(draft);
    throw error;
  }
  await disk.syncDirectory(directory);
  await disk.syncDirectory(dirname(directory));
  return path;
}
