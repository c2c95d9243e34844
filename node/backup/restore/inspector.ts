// How one local file differs from what was saved. It changes nothing.

import { systemCodeOf } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import {
  identityOf,
  type LocalDirectory,
  type LocalFiles,
  type Status,
} from "../../../base/system/local/files.ts";
import { type Aspect, attainable, differingAttributes, type User } from "./attributes.ts";
import { matchesCap } from "./cap_match.ts";
import { HardLinks, type Original } from "./hard_links.ts";
import { fill, hasContent } from "./local_content.ts";
import { capOf, type Item } from "./snapshot_reader.ts";
import type { Advance, Traversal } from "./traversal.ts";

/** Each holds a few segments. */
const ENCODINGS_AT_ONCE = 4;

export interface Standard {
  /**
   * What shows that a file of the right size has the right content: a download; its cap, computed
   * from the local file where that can be done; or its time, and the cap only if that differs.
   */
  readonly proof: "download" | "cap" | "mtime";
  /** What this user could not have restored is no difference. */
  readonly user?: User;
  /** A file that may not be read is taken to be right, if all else about it is. */
  readonly trustsUnreadable?: boolean;
}

export class Inspector {
  readonly hardLinks: HardLinks = new HardLinks();
  readonly #traversal: Traversal;
  readonly #isExact: boolean;
  readonly #standard: Standard;
  readonly #encodings = new Limiter(ENCODINGS_AT_ONCE);

  constructor(traversal: Traversal, files: LocalFiles, standard: Standard) {
    this.#traversal = traversal;
    this.#isExact = files.isExact;
    this.#standard = standard;
  }

  async attributes(
    directory: LocalDirectory,
    name: string,
    { saved }: Item,
    found: Status,
  ): Promise<Aspect[]> {
    const xattrs = saved.xattrs && await directory.xattrs(name).catch((error) => {
          if (!this.#standard.trustsUnreadable || systemCodeOf(error) !== "EACCES") throw error;
          return saved.xattrs;
        }) || new Map();
    const { user } = this.#standard;
    const aspects = differingAttributes(saved, found, xattrs, this.#isExact);
    if (aspects.length === 0 || !user) return aspects;
    return differingAttributes(attainable(saved, user), found, xattrs, this.#isExact);
  }

  /** For whatever was not a directory. */
  async file(
    directory: LocalDirectory,
    item: Item,
    found: Status,
    { original, advance = () => {} }: { original?: Original; advance?: Advance } = {},
  ): Promise<Aspect[]> {
    const { name, saved } = item;
    if (found.kind !== saved.kind) return ["kind"];
    if (original?.identity === identityOf(found)) return [];
    const aspects = await this.attributes(directory, name, item, found);
    if (saved.kind === "file") {
      if (!await this.#hasContent(directory, item, found, aspects, advance)) {
        aspects.unshift("content");
      }
    } else if (saved.kind === "symlink") {
      if (await directory.readLink(name) !== saved.target) aspects.unshift("target");
    } else if (saved.device && saved.device.join() !== found.device.join()) {
      aspects.unshift("device");
    }
    if (original || aspects.length === 0 && this.hardLinks.isTaken(item, found)) {
      aspects.push("hard-link");
    }
    return aspects;
  }

  async #hasContent(
    directory: LocalDirectory,
    item: Item,
    found: Status,
    aspects: readonly Aspect[],
    advance: Advance,
  ): Promise<boolean> {
    const [cap, { proof, trustsUnreadable }] = [capOf(item), this.#standard];
    const isSameTime = item.saved.mtime !== undefined && !aspects.includes("mtime");
    if (found.size !== item.saved.size) return false;
    if (found.size === 0 || proof === "mtime" && isSameTime) return true;
    try {
      const isProven = proof !== "download" && await this.#encodings.run(async () => {
        using file = await directory.openFile(item.name);
        return await matchesCap(cap, (offset, into) => {
          advance(into.length);
          return fill(file, offset, into);
        }, this.#traversal.signal);
      });
      return isProven || await this.#traversal.contents.use(cap, async (content) => {
        using file = await directory.openFile(item.name);
        return await hasContent(file, content, advance);
      });
    } catch (error) {
      if (!trustsUnreadable || systemCodeOf(error) !== "EACCES") throw error;
      return isSameTime && aspects.length === 0;
    }
  }
}
