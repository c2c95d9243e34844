// What the store needs to know of the inside of an immutable share. The layers above supply it.

import { isKind, TahoeError } from "../../../../base/errors.ts";
import { readData, type ShareFile } from "../share_file.ts";

export interface ShareData {
  readonly length: number;
  /** Short only at the end. It never fails as `corrupt`, as a failure proves nothing of the bytes. */
  read(offset: number, into: Uint8Array): Promise<Uint8Array>;
}

export type Finding =
  | { readonly verdict: "good" | "unknown" }
  /** `at` is where among the blocks to look, to see the damage again. */
  | { readonly verdict: "bad"; readonly reason: string; readonly at: number };

export interface ShareChecker {
  /** With `near`, it passes over the blocks that are far from there. */
  check(share: ShareData, shareNumber: number, near?: number): Promise<Finding>;
  /** False if `old` is sound and `offered` is a copy. A `conflict` if `offered` may not replace it. */
  shouldReplace(old: ShareData, offered: ShareData, shareNumber: number): Promise<boolean>;
}

/** `beforeRead` may wait, or throw to stop the reading. */
export function dataOf(
  { file, header }: Pick<ShareFile, "file" | "header">,
  beforeRead?: (size: number) => void | Promise<void>,
): ShareData {
  return {
    length: header.length,
    async read(offset, into) {
      await beforeRead?.(into.length);
      return await readData(file, header, offset, into).catch((error) => {
        throw isKind(error, "corrupt") ? new TahoeError("io", error.message) : error;
      });
    },
  };
}
