// Finds what is new in the folder. The system's events only say where to look, so losing one costs time
// and nothing else: all is looked through again now and then.

import type { Clock } from "../../../base/clock.ts";
import { fileFailure, TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";
import {
  identityOf,
  type LocalDirectory,
  type LocalFiles,
  type Status,
} from "../../../base/system/local/files.ts";
import type { FolderWatch } from "../../../base/system/local/folder_watch.ts";
import type { DropUploadConfig } from "../../../config/node_config.ts";
import { problemOf } from "../problem.ts";
import { type Folder, foldersUnder, isGone, newFolder } from "./folder.ts";
import { openBelow, stampOf } from "./folder.ts";
import type { DropRecord } from "./record.ts";

/** For what raises no event, such as a change through a network file system or a hard link. */
const RESCAN_MILLISECONDS = 5 * 60_000;
/** While some folder has no watch, or cannot be read. */
const POLL_MILLISECONDS = 15_000;
const REST_PER_MILLISECOND_SCANNED = 10;
/** Each level holds a descriptor open. */
export const MAX_DEPTH = 128;

export interface ScannerOptions extends DropUploadConfig {
  readonly clock: Clock;
  readonly files: LocalFiles;
  readonly record: DropRecord;
  readonly watch?: FolderWatch;
  /** They hold the node's keys and shares, which are never uploaded. */
  readonly ownFolders: readonly string[];
  /** Something that was waiting is no longer there. */
  readonly onGone: () => void;
}

export class Scanner {
  readonly #options: ScannerOptions;
  /** A renamed folder keeps its watch, and is known under both names for a moment. */
  readonly #watched = new Map<number, Set<Folder>>();
  /** Those in which something waits, or that have a problem. */
  readonly busy = new Set<Folder>();
  #top?: Folder;
  #toLookAt = new Map<Folder, Set<string>>();
  #own = new Set<string>();
  #unwatched = 0;
  #lastScan?: { readonly endedAt: number; readonly milliseconds: number };
  #hasLostEvents = false;

  constructor(options: ScannerOptions) {
    this.#options = options;
  }

  get hasScanned(): boolean {
    return this.#lastScan !== undefined;
  }

  get isPolling(): boolean {
    return this.#unwatched > 0;
  }

  get watches(): number {
    return this.#watched.size;
  }

  /** Fails if the top folder cannot be used. */
  async update(signal: AbortSignal): Promise<void> {
    const { directory: path, files, clock } = this.#options;
    try {
      const changed = this.#changes();
      using top = await files.openDirectory(path);
      const identity = identityOf(await top.status("."));
      if (this.#top?.identity !== identity) {
        this.#forgetAll();
        this.#top = this.#newFolder([], identity);
      }
      if (!this.#isScanDue) return await this.#lookAtChanges(top, changed, signal);
      const began = clock.monotonic();
      this.#hasLostEvents = false;
      this.#own = await this.#ownIdentities();
      if (this.#own.has(identity)) throw new Error("it is one of the node's own folders");
      await this.#scan(top, this.#top, signal);
      this.#lastScan = { endedAt: clock.monotonic(), milliseconds: clock.monotonic() - began };
    } catch (cause) {
      this.#forgetAll();
      throw cause instanceof TahoeError ? cause : fileFailure(`watch ${quoted(path)}`, cause);
    }
  }

  /** For what turned out not to be as it was seen. It is looked at again, whatever events tell. */
  noteChange(folder: Folder, name: string, status: Status | undefined): void {
    this.#note(folder, name, status);
    addTo(this.#toLookAt, folder, name);
  }

  /** Its quiet period starts anew if it differs from what was seen before. */
  #note(folder: Folder, name: string, status: Status | undefined): void {
    const { record, clock, quietMilliseconds, onGone } = this.#options;
    const old = folder.waiting.get(name);
    if (status?.kind !== "file" && status?.kind !== "directory") {
      if (folder.waiting.delete(name)) onGone();
      return;
    }
    const stamp = stampOf(status);
    if (old?.stamp === stamp || (!old && record.stampOf(folder.path, name) === stamp)) return;
    const now = clock.monotonic();
    const since = old?.since ?? now;
    const size = status.kind === "file" ? status.size : 0;
    const readyAt = now + quietMilliseconds;
    folder.waiting.set(name, { name, stamp, size, since, readyAt, failures: 0 });
    this.busy.add(folder);
  }

  get #isScanDue(): boolean {
    if (!this.#lastScan || this.#hasLostEvents) return true;
    const { endedAt, milliseconds } = this.#lastScan;
    const isBlind = this.isPolling || this.busy.values().some(({ problem }) => problem);
    const rest = isBlind ? POLL_MILLISECONDS : RESCAN_MILLISECONDS;
    const rested = this.#options.clock.monotonic() - endedAt;
    return rested >= Math.max(rest, REST_PER_MILLISECOND_SCANNED * milliseconds);
  }

  /** The names to look at, in each folder. */
  #changes(): Map<Folder, Set<string>> {
    const [changes, changed] = [this.#options.watch?.changes() ?? [], this.#toLookAt];
    this.#toLookAt = new Map();
    if (changes === "lost") this.#hasLostEvents = true;
    for (const { watch, name } of changes === "lost" ? [] : changes) {
      for (const folder of [...this.#watched.get(watch) ?? []]) {
        if (name !== undefined) addTo(changed, folder, name);
        // It was removed or unmounted, and another in its place may even have its inode.
        else if (folder === this.#top) this.#hasLostEvents = true;
        else this.#lookAfresh(folder);
      }
    }
    return changed;
  }

  #lookAfresh({ path }: Folder): void {
    const [parent, name] = [this.#folderAt(path.slice(0, -1)), path.at(-1)];
    if (!parent || name === undefined) return;
    this.#forget(parent, name);
    addTo(this.#toLookAt, parent, name);
  }

  async #lookAtChanges(
    top: LocalDirectory,
    changed: Map<Folder, Set<string>>,
    signal: AbortSignal,
  ): Promise<void> {
    for (const [folder, names] of changed) {
      if (this.#folderAt(folder.path) !== folder) continue;
      await this.#within(folder, () => openBelow(top, folder.path), async (directory) => {
        for (const name of names) await this.#look(directory, folder, name, false, signal);
      });
    }
  }

  /** The watch comes first, so that nothing can happen unseen between the listing and it. */
  async #scan(directory: LocalDirectory, folder: Folder, signal: AbortSignal): Promise<void> {
    this.#setWatch(folder, await this.#options.watch?.add(directory.path));
    const names = new Set([
      ...await directory.list(),
      ...folder.children.keys(),
      ...folder.waiting.keys(),
    ]);
    let problem: string | undefined;
    for (const name of names) {
      problem = await this.#look(directory, folder, name, true, signal) ?? problem;
    }
    folder.problem = problem;
  }

  /** Resolves to why the name cannot be looked at, if it cannot. */
  async #look(
    directory: LocalDirectory,
    folder: Folder,
    name: string,
    isThorough: boolean,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    signal.throwIfAborted();
    let status: Status | undefined;
    try {
      status = await directory.status(name);
    } catch (error) {
      if (!isGone(error)) return this.#noteProblem(folder, [...folder.path, name], error);
    }
    const identity = status?.kind === "directory" ? identityOf(status) : undefined;
    if (identity && this.#own.has(identity)) status = undefined;
    this.#note(folder, name, status);
    if (folder.children.get(name)?.identity !== identity || !status) this.#forget(folder, name);
    if (!identity || !status) return;
    const known = folder.children.get(name);
    if (known && !known.problem && !isThorough) return;
    const child = known ?? this.#newFolder([...folder.path, name], identity);
    folder.children.set(name, child);
    await this.#within(child, () => directory.openDirectory(name), async (inner) => {
      if (child.path.length > MAX_DEPTH) throw new Error(`it is over ${MAX_DEPTH} folders deep`);
      await this.#scan(inner, child, signal);
    });
  }

  /** A folder that cannot be read costs only what is in it. */
  async #within(
    folder: Folder,
    open: () => Promise<LocalDirectory>,
    work: (directory: LocalDirectory) => Promise<void>,
  ): Promise<void> {
    try {
      using directory = await open();
      await work(directory);
    } catch (error) {
      // Those are the record's, and the signal's.
      if (error instanceof TahoeError || error instanceof DOMException) throw error;
      // It may be back under that name by the time that its parent is looked at.
      if (isGone(error)) this.#lookAfresh(folder);
      else this.#noteProblem(folder, folder.path, error);
    }
  }

  #noteProblem(folder: Folder, path: readonly string[], error: unknown): string {
    this.busy.add(folder);
    return folder.problem = problemOf(fileFailure(`read ${quoted(path.join("/") || ".")}`, error));
  }

  async #ownIdentities(): Promise<Set<string>> {
    const identities = new Set<string>();
    for (const path of this.#options.ownFolders) {
      using folder = await this.#options.files.openDirectory(path).catch((error) => {
        if (!isGone(error)) throw error;
        return undefined;
      });
      if (folder) identities.add(identityOf(await folder.status(".")));
    }
    return identities;
  }

  #folderAt(path: readonly string[]): Folder | undefined {
    return path.reduce((folder, name) => folder?.children.get(name), this.#top);
  }

  #newFolder(path: readonly string[], identity: string): Folder {
    this.#unwatched++;
    return newFolder(path, identity);
  }

  #setWatch(folder: Folder, watch: number | undefined): void {
    const old = folder.watch;
    if (old === watch) return;
    folder.watch = watch;
    this.#unwatched += Number(watch === undefined) - Number(old === undefined);
    if (watch !== undefined) {
      this.#watched.set(watch, (this.#watched.get(watch) ?? new Set()).add(folder));
    }
    if (old === undefined) return;
    this.#watched.get(old)!.delete(folder);
    if (this.#watched.get(old)!.size > 0) return;
    this.#watched.delete(old);
    this.#options.watch!.remove(old);
  }

  #forget(parent: Folder, name: string): void {
    this.#release(parent.children.get(name));
    parent.children.delete(name);
  }

  #forgetAll(): void {
    this.#release(this.#top);
    this.#top = this.#lastScan = undefined;
  }

  #release(top: Folder | undefined): void {
    for (const folder of top ? foldersUnder(top) : []) {
      this.#setWatch(folder, undefined);
      this.#unwatched--;
      for (const name of folder.waiting.keys()) this.#note(folder, name, undefined);
      this.busy.delete(folder);
    }
  }
}

function addTo(names: Map<Folder, Set<string>>, folder: Folder, name: string): void {
  names.set(folder, (names.get(folder) ?? new Set<string>()).add(name));
}
