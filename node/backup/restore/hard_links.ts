// Which local file stands for each of a snapshot's files that had several names.

import { createHash } from "node:crypto";
import { identityOf, type Status } from "../../../base/system/local/files.ts";
import type { Item } from "./snapshot_reader.ts";

/** A local file that is as it was saved. */
export interface Original {
  /** Its names from the top, joined by slashes. */
  readonly path: string;
  readonly identity: string;
}

export class HardLinks {
  readonly #originals = new Map<string, Original | undefined | Promise<Original | undefined>>();
  /** For each local file with several names that was met: which saved file it stands for. */
  readonly #meanings = new Map<string, string>();

  /**
   * Runs `task` after those for the other names of the same file. It resolves to the local file's
   * status if that is right, and the first such file is the original for the rest.
   */
  async inTurn(
    item: Item,
    task: (original?: Original) => Promise<Status | undefined>,
  ): Promise<void> {
    if (item.saved.hardLink === undefined) return void await task();
    const key = keyOf(item);
    const earlier = this.#originals.get(key);
    const turn = Promise.withResolvers<Original | undefined>();
    this.#originals.set(key, turn.promise);
    let original = await earlier;
    try {
      const status = await task(original);
      original ??= status && { path: item.path.join("/"), identity: identityOf(status) };
    } finally {
      turn.resolve(original);
      if (this.#originals.get(key) === turn.promise) this.#originals.set(key, original);
    }
  }

  /** Whether `found` has been met under a name that was another file's. Names outside do not count. */
  isTaken(item: Item, found: Status): boolean {
    if (found.links < 2 || !item.saved.isExact) return false;
    const meaning = item.saved.hardLink === undefined ? `/${item.path.join("/")}` : keyOf(item);
    const earlier = this.#meanings.get(identityOf(found)) ?? meaning;
    this.#meanings.set(identityOf(found), earlier);
    return earlier !== meaning;
  }
}

/** Names that claim to be one file, and disagree about it, are not made one. */
function keyOf({ cap, saved }: Item): string {
  const { hardLink, kind, mode, uid, gid, mtime, target, device, xattrs = [] } = saved;
  const attributes = Array.from(xattrs, ([key, value]) => [key, value.toBase64()]);
  const facts = [hardLink, cap, kind, mode, uid, gid, `${mtime}`, target, device, attributes];
  return createHash("sha256").update(JSON.stringify(facts)).digest("base64");
}
