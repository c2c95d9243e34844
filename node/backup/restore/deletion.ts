// Removes what a snapshot lacks, short of what nobody can have meant to lose.

import { basename, dirname, resolve } from "node:path";
import { systemCodeOf, unlessMissing } from "../../../base/errors.ts";
import { identityOf, type LocalFiles, type Status } from "../../../base/system/local/files.ts";
import { Folder } from "./folder.ts";

export type Sparing = "in-use" | "node-directory" | "other-file-system" | "incomplete-snapshot";

export interface DeletionRequest {
  /** The absolute paths of directories that stay, with all in them and the way to them. */
  readonly inUse?: readonly string[];
  /** Of the top of what has gone. */
  readonly onDeleted?: (path: readonly string[]) => void;
  readonly onSpared?: (path: readonly string[], reason: Sparing) => void;
}

export class Deletion {
  readonly #request: DeletionRequest;
  readonly #fileSystem: number;
  readonly #signal: AbortSignal;
  /** The directories, and the symbolic links that lead to them. */
  readonly #inUse = new Set<string>();

  private constructor(request: DeletionRequest, top: Status, signal: AbortSignal) {
    this.#request = request;
    this.#fileSystem = top.fileSystem;
    this.#signal = signal;
  }

  static async below(
    top: Status,
    files: LocalFiles,
    request: DeletionRequest,
    signal: AbortSignal,
  ): Promise<Deletion> {
    const deletion = new Deletion(request, top, signal);
    for (const path of request.inUse ?? []) {
      await deletion.#keepLinksTo(files, path);
      using directory = await files.openDirectory(path).catch(unlessRefused);
      if (directory) deletion.#inUse.add(identityOf(await directory.status(".")));
    }
    return deletion;
  }

  /** Why nothing in or below it may be removed, if that is so. */
  barOn(status: Status): Sparing | undefined {
    if (this.#inUse.has(identityOf(status))) return "in-use";
    // On an overlay, a file need not have its directory's number.
    const isElsewhere = status.kind === "directory" && status.fileSystem !== this.#fileSystem;
    return isElsewhere ? "other-file-system" : undefined;
  }

  /** `path` ends in a name in `folder`, on which there may be a `bar`. False if any of it stays. */
  async remove(folder: Folder, path: readonly string[], bar?: Sparing): Promise<boolean> {
    const isGone = bar ? this.#spare(path, bar) : await this.#remove(folder, path);
    if (isGone) this.#request.onDeleted?.(path);
    return isGone;
  }

  async #remove(folder: Folder, path: readonly string[]): Promise<boolean> {
    this.#signal.throwIfAborted();
    const name = path.at(-1)!;
    const found = await folder.allowing((local) => local.status(name)).catch(unlessMissing);
    if (!found) return true;
    const bar = this.barOn(found);
    if (bar) return this.#spare(path, bar);
    if (found.kind !== "directory") {
      await folder.allowing((local) => local.unlink(name));
      return true;
    }
    using inner = await Folder.open(folder.local, name);
    const names = await inner.allowing((local) => local.list());
    const gone: string[][] = [];
    if (names.includes("tahoe.cfg") && names.includes("private")) {
      this.#spare(path, "node-directory");
    } else {
      for (const child of names) {
        if (await this.#remove(inner, [...path, child])) gone.push([...path, child]);
      }
    }
    if (gone.length < names.length) {
      for (const child of gone) this.#request.onDeleted?.(child);
      if (inner.isUnlocked) await inner.local.setMode(".", found.mode);
      return false;
    }
    await folder.allowing((local) => local.removeDirectory(name));
    return true;
  }

  #spare(path: readonly string[], reason: Sparing): false {
    this.#request.onSpared?.(path, reason);
    return false;
  }

  async #keepLinksTo(files: LocalFiles, path: string): Promise<void> {
    for (; path !== dirname(path); path = dirname(path)) {
      using parent = await files.openDirectory(dirname(path)).catch(unlessRefused);
      const found = await parent?.status(basename(path)).catch(unlessRefused);
      if (found?.kind !== "symlink" || this.#inUse.has(identityOf(found))) continue;
      this.#inUse.add(identityOf(found));
      const target = await parent!.readLink(basename(path));
      await this.#keepLinksTo(files, resolve(dirname(path), target));
    }
  }
}

/** What is missing, or out of this user's reach, cannot be removed either. */
function unlessRefused(error: unknown): undefined {
  if (!["ENOENT", "ENOTDIR", "EACCES", "ELOOP"].includes(systemCodeOf(error) ?? "")) throw error;
}
