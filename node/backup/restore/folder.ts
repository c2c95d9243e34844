// A directory that is being restored into. Every change to its names goes through here.

import { randomBytes } from "../../../base/bytes.ts";
import { systemCodeOf } from "../../../base/errors.ts";
import type { LocalDirectory, Status } from "../../../base/system/local/files.ts";

/**
 * The mode of a directory until all in it is done. It keeps others out meanwhile, and as nobody has a
 * use for the sticky bit there, it tells a later run that the directory is ours to finish.
 */
export const UNFINISHED_MODE = 0o1700;

const DRAFT_PREFIX = ".tahoe-restore-";
const DRAFT = /^\.tahoe-restore-[\da-f]{24}$/;
const RUN = randomBytes(6).toHex();
let drafts = 0;

/** Whether a run that was killed may have left this name. */
export function isDraft(name: string): boolean {
  return DRAFT.test(name);
}

function draftName(): string {
  return DRAFT_PREFIX + RUN + (drafts++).toString(16).padStart(12, "0");
}

export class Folder implements Disposable {
  readonly local: LocalDirectory;
  /** As it was found. */
  readonly status: Status;
  #unlocking?: Promise<void>;

  private constructor(local: LocalDirectory, status: Status) {
    this.local = local;
    this.status = status;
  }

  static async open(parent: LocalDirectory, name: string): Promise<Folder> {
    using cleanup = new DisposableStack();
    const local = cleanup.use(await parent.openDirectory(name));
    const folder = new Folder(local, await local.status("."));
    cleanup.move();
    return folder;
  }

  get wasUnfinished(): boolean {
    return this.status.mode === UNFINISHED_MODE;
  }

  get isUnlocked(): boolean {
    return this.#unlocking !== undefined;
  }

  unlock(): Promise<void> {
    return this.#unlocking ??= this.local.setMode(".", UNFINISHED_MODE);
  }

  /** Makes the call again if it was the directory's own mode that stood in the way. */
  async allowing<Result>(call: (local: LocalDirectory) => Promise<Result>): Promise<Result> {
    try {
      return await call(this.local);
    } catch (error) {
      const isLocked = (this.status.mode & 0o700) !== 0o700 &&
        this.status.uid === process.geteuid?.();
      if (systemCodeOf(error) !== "EACCES" || !isLocked) throw error;
      await this.unlock();
      return await call(this.local);
    }
  }

  /** `make` makes it under another name, and it gets `name` only if that succeeds. */
  async place<Result>(
    name: string,
    { replace }: { readonly replace: boolean },
    make: (draft: string) => Promise<Result>,
  ): Promise<Result> {
    const draft = draftName();
    try {
      const result = await make(draft);
      await this.local.rename(draft, name, { replace });
      return result;
    } catch (error) {
      await this.local.unlink(draft).catch(() => this.local.removeDirectory(draft)).catch(() => {});
      throw error;
    }
  }

  async makeDirectory(name: string): Promise<void> {
    await this.place(name, { replace: false }, async (draft) => {
      await this.allowing((local) => local.makeDirectory(draft));
      await this.local.setMode(draft, UNFINISHED_MODE);
    });
  }

  [Symbol.dispose](): void {
    this.local[Symbol.dispose]();
  }
}
