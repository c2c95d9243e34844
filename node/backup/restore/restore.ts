// Makes a local directory the tree that a snapshot saved.

import { isDiskFull, messageOf, systemCodeOf, unlessMissing } from "../../../base/errors.ts";
import {
  identityOf,
  type LocalDirectory,
  type LocalFile,
  type LocalFiles,
  type Status,
  systemError,
} from "../../../base/system/local/files.ts";
import { localFiles } from "../../../base/system/local/platform.ts";
import type { Saved } from "../format.ts";
import { type Aspect, attainable, currentUser, setAttributes, type User } from "./attributes.ts";
import type { Difference } from "./compare.ts";
import { Deletion, type DeletionRequest, type Sparing } from "./deletion.ts";
import { makeDestination, openBelow, openDestination } from "./destination.ts";
import { Folder, isDraft } from "./folder.ts";
import { type Original } from "./hard_links.ts";
import { Inspector } from "./inspector.ts";
import { writeContent } from "./local_content.ts";
import { capOf, type Item } from "./snapshot_reader.ts";
import { type Advance, Traversal, type TraversalRequest, type Visitor } from "./traversal.ts";

export interface RestoreRequest extends TraversalRequest, DeletionRequest {
  /** Replaces what differs. */
  readonly overwrites?: boolean;
  /** Removes what the snapshot lacks. */
  readonly deletes?: boolean;
  /** By default, the one that this process runs as. */
  readonly user?: User;
  /** Of what differs and was left as it is. */
  readonly onDifference?: (difference: Difference) => void;
}

/** All is restored, and on the disk, only if there are neither differences nor problems. */
export interface RestoreResult {
  /** Whatever is not a directory counts as a file. */
  filesRestored: number;
  filesUnchanged: number;
  directories: number;
  bytesWritten: number;
  /** Names that the snapshot lacks. */
  extrasKept: number;
  extrasDeleted: number;
  /** Entries that lack an owner, a set-ID bit or an attribute that this user may not set. */
  withheld: number;
  differences: number;
  problems: number;
}

interface Visit extends Disposable {
  readonly folder: Folder;
  readonly item: Item;
  /** It is known to have been empty. */
  readonly isNew: boolean;
  /** Its owner, mode and xattrs are to be set. */
  readonly isOurs: boolean;
  readonly isTopOfFileSystem: boolean;
  /** Why nothing in or below it is deleted. */
  readonly bar?: Sparing;
}

export async function restore(request: RestoreRequest): Promise<RestoreResult> {
  const { files = localFiles(), directory, user = currentUser() } = request;
  using traversal = new Traversal(request);
  const inspector = new Inspector(traversal, files, { proof: "cap", user, trustsUnreadable: true });
  using existing = await openDestination(files, directory);
  await traversal.survey(existing && ((item) => findOriginal(existing, item, inspector)));
  using made = existing ? undefined : await makeDestination(files, directory);
  const deletion = existing && request.deletes
    ? await Deletion.below(await existing.status("."), files, request, traversal.signal)
    : undefined;
  const restorer = new Restorer(
    { ...request, files, user },
    (existing ?? made)!,
    traversal,
    inspector,
    deletion,
  );
  await traversal.run("restoring", restorer);
  return { ...restorer.result, problems: traversal.problems };
}

/** So that a missing name is linked to one that is there, even if that comes later in the tree. */
async function findOriginal(top: LocalDirectory, item: Item, inspector: Inspector): Promise<void> {
  if (item.saved.hardLink === undefined) return;
  await inspector.hardLinks.inTurn(item, async (original) => {
    if (original) return undefined;
    try {
      using directory = await openBelow(top, item.path.slice(0, -1));
      const found = await directory.status(item.name);
      return (await inspector.file(directory, item, found)).length === 0 ? found : undefined;
    } catch {
      return undefined; // Whatever is wrong is met again in its turn.
    }
  });
}

class Restorer implements Visitor<Visit> {
  readonly result = {
    filesRestored: 0,
    filesUnchanged: 0,
    directories: 0,
    bytesWritten: 0,
    extrasKept: 0,
    extrasDeleted: 0,
    withheld: 0,
    differences: 0,
  };
  readonly #request: RestoreRequest & { readonly files: LocalFiles; readonly user: User };
  readonly #top: LocalDirectory;
  readonly #traversal: Traversal;
  readonly #inspector: Inspector;
  readonly #deletion?: Deletion;

  constructor(
    request: RestoreRequest & { readonly files: LocalFiles; readonly user: User },
    top: LocalDirectory,
    traversal: Traversal,
    inspector: Inspector,
    deletion: Deletion | undefined,
  ) {
    this.#request = request;
    this.#top = top;
    this.#traversal = traversal;
    this.#inspector = inspector;
    this.#deletion = deletion;
  }

  async enter(parent: Visit | undefined, item: Item, isThere: boolean): Promise<Visit | undefined> {
    const { overwrites = false } = this.#request;
    if (parent && isThere) {
      const { kind } = await parent.folder.allowing((local) => local.status(item.name));
      if (kind !== "directory") {
        if (!overwrites) return this.#leaveAlone(item, ["kind"]);
        await parent.folder.allowing((local) => local.unlink(item.name));
        isThere = false;
      }
    }
    if (parent && !isThere) await parent.folder.makeDirectory(item.name);
    using cleanup = new DisposableStack();
    const folder = cleanup.use(await Folder.open(parent?.folder.local ?? this.#top, item.name));
    // Without the right to search it, not even its own attributes can be reached.
    if (isThere) await folder.allowing((local) => local.openDirectory(".")).then(dispose);
    const isOurs = !isThere || folder.wasUnfinished || await this.#takesOver(folder, item);
    const isTopOfFileSystem = folder.status.fileSystem !== parent?.folder.status.fileSystem;
    const bar = parent?.bar ?? this.#deletion?.barOn(folder.status);
    const owned = cleanup.move();
    const visit = { folder, item, isNew: !isThere, isOurs, isTopOfFileSystem, bar };
    return { ...visit, [Symbol.dispose]: () => owned.dispose() };
  }

  async namesIn({ folder, isNew }: Visit): Promise<string[]> {
    return isNew ? [] : await folder.allowing((local) => local.list());
  }

  async extra({ folder, item, bar }: Visit, path: readonly string[]): Promise<void> {
    const [name, { reader }] = [path.at(-1)!, this.#traversal];
    const isDirectory = (await folder.local.status(name)).kind === "directory";
    if (isDraft(name)) {
      return await folder.allowing((local) => {
        return isDirectory ? local.removeDirectory(name) : local.unlink(name);
      });
    }
    if (!item.isChosen && !reader.matches(path, isDirectory)) return;
    // It may be the only copy of what the backup failed to save.
    if (item.saved.omitted) bar ??= "incomplete-snapshot";
    const isGone = await this.#deletion?.remove(folder, path, bar);
    this.result[isGone ? "extrasDeleted" : "extrasKept"]++;
  }

  file({ folder, bar }: Visit, item: Item, isThere: boolean, advance: Advance): Promise<void> {
    return this.#inspector.hardLinks.inTurn(item, async (original) => {
      const found = isThere ? await folder.local.status(item.name).catch(unlessMissing) : undefined;
      if (found) {
        const aspects = await this.#inspector.file(folder.local, item, found, {
          original,
          advance,
        });
        if (aspects.length === 0) {
          this.result.filesUnchanged++;
          this.#wantedOf(item);
          return found;
        }
        if (!this.#request.overwrites) return this.#leaveAlone(item, aspects);
        if (found.kind === "directory" && !await this.#clear(folder, item, bar)) return undefined;
      }
      const replace = found !== undefined && found.kind !== "directory";
      const status = original && await this.#link(folder, item, original, replace) ||
        await this.#make(folder, item, replace, advance);
      this.result.filesRestored++;
      return status;
    });
  }

  async leave({ folder, item, isOurs, isTopOfFileSystem }: Visit): Promise<void> {
    const { local, status } = folder;
    const { isExact } = this.#request.files;
    const saved = isOurs || item.isChosen ? this.#wantedOf(item) : undefined;
    // Whoever's it is, a directory has its time changed by what is restored into it.
    const wanted: Saved = isOurs
      ? { ...saved!, mode: saved!.mode ?? (folder.wasUnfinished ? 0o700 : status.mode) }
      : { kind: "directory", isExact: item.saved.isExact, mtime: saved?.mtime, mode: status.mode };
    const sync = async (): Promise<void> => {
      if (!isExact) await local.sync();
      else if (isTopOfFileSystem) await local.syncFileSystem();
    };
    const staysReadable = (wanted.mode! & 0o500) === 0o500;
    if (!staysReadable) await sync();
    this.#report(
      item,
      (await setAttributes({ directory: local, name: "." }, wanted, isExact)).failures,
    );
    if (staysReadable) await sync();
    this.result.directories++;
  }

  /** Of a directory that no restore left unfinished. */
  async #takesOver(folder: Folder, item: Item): Promise<boolean> {
    if (!item.isChosen) return false;
    const isEmptyTop = item.path.length === 0 && item.saved.mode !== undefined &&
      (await folder.allowing((local) => local.list())).length === 0;
    if (isEmptyTop) return await folder.unlock().then(() => true, () => true);
    const aspects = (await this.#inspector.attributes(folder.local, ".", item, folder.status))
      .filter((aspect) => aspect !== "mtime");
    if (aspects.length === 0) return false;
    if (!this.#request.overwrites) return this.#leaveAlone(item, aspects) ?? false;
    // What was kept from others is not to lie open to them until the directory is done.
    const barred = 0o077 & ~(item.saved.mode ?? 0o077);
    if (folder.status.mode & barred && !folder.isUnlocked) {
      await folder.local.setMode(".", folder.status.mode & ~barred).catch(() => {});
    }
    return true;
  }

  /** Removes a directory that stands where a file belongs. What is in it is extra. */
  async #clear(folder: Folder, item: Item, bar?: Sparing): Promise<boolean> {
    try {
      if (!this.#deletion) await folder.allowing((local) => local.removeDirectory(item.name));
      else if (!await this.#deletion.remove(folder, item.path, bar)) {
        return this.#leaveAlone(item, ["kind"]) ?? false;
      }
      return true;
    } catch (error) {
      if (systemCodeOf(error) !== "ENOTEMPTY") throw error;
      return this.#leaveAlone(item, ["kind"]) ?? false;
    }
  }

  /** Undefined if it has to be a copy. */
  async #link(
    folder: Folder,
    item: Item,
    original: Original,
    replace: boolean,
  ): Promise<Status | undefined> {
    const path = original.path.split("/");
    try {
      using from = await openBelow(this.#top, path.slice(0, -1));
      return await folder.place(item.name, { replace }, async (draft) => {
        await folder.allowing((local) => local.makeHardLink(draft, from, path.at(-1)!));
        const status = await folder.local.status(draft);
        if (identityOf(status) === original.identity) return status;
        throw systemError("ESTALE", "its other name has been replaced");
      });
    } catch (error) {
      if (!systemCodeOf(error) || isDiskFull(error)) throw error;
      this.#report(item, [`it is a copy, and not a hard link: ${messageOf(error)}`]);
    }
  }

  async #make(folder: Folder, item: Item, replace: boolean, advance: Advance): Promise<Status> {
    const { saved } = item;
    const { isExact } = this.#request.files;
    const finish = async (name: string, file?: LocalFile): Promise<Status> => {
      const draft = { directory: folder.local, name, file };
      const { status, failures } = await setAttributes(draft, this.#wantedOf(item), isExact);
      if (!isExact) await file?.sync();
      this.#report(item, failures);
      return status;
    };
    if (saved.kind !== "file") {
      return await folder.place(item.name, { replace }, async (draft) => {
        await folder.allowing((local) => {
          if (saved.kind === "symlink") return local.makeSymlink(draft, saved.target!);
          return local.makeSpecial(draft, saved.kind, saved.device);
        });
        return await finish(draft);
      });
    }
    return await this.#traversal.contents.use(
      capOf(item),
      (content) =>
        folder.place(item.name, { replace }, async (draft) => {
          using file = await folder.allowing((local) => local.createFile(draft));
          await writeContent(file, content, saved.holes, advance);
          this.result.bytesWritten += saved.size ?? 0;
          return await finish(draft, file);
        }),
    );
  }

  #wantedOf({ saved }: Item): Saved {
    const wanted = attainable(saved, this.#request.user);
    if (wanted !== saved) this.result.withheld++;
    return wanted;
  }

  #leaveAlone({ path, saved: { kind } }: Item, aspects: readonly Aspect[]): undefined {
    this.result.differences++;
    this.#request.onDifference?.({ path, kind, change: "changed", aspects });
  }

  #report({ path }: Item, failures: readonly string[]): void {
    for (const reason of failures) this.#traversal.report(path, reason);
  }
}

function dispose(resource: Disposable): void {
  resource[Symbol.dispose]();
}
