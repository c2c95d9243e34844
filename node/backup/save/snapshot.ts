// Turns a listed tree into an immutable directory. One walk looks at the entries in order and starts
// the work on each, far enough ahead that checks fill their batches and uploads overlap.

import { createHash } from "node:crypto";
import { bytesOfName } from "../../../base/byte_names.ts";
import { messageOf } from "../../../base/errors.ts";
import { failedTo } from "../../../base/failure.ts";
import { Limiter } from "../../../base/limiter.ts";
import { quoted } from "../../../base/quoting.ts";
import { identityOf, type LocalDirectory, type Status } from "../../../base/system/local/files.ts";
import { EMPTY_CAP, linkNamesOf, MAX_XATTR_BYTES, type Saved, type SavedKind } from "../format.ts";
import { isLiteral } from "./cache.ts";
import { type Run, saveContent } from "./content.ts";
import { type Child, NewDirectory } from "./new_directory.ts";
import { type Contents, type Listed, pathIn, type Scan } from "./scan.ts";
import { isLocalFault, Unsavable } from "./tally.ts";
import { TextList } from "./text_list.ts";

const FILES_AHEAD = 2048;
/** Each holds a descriptor until its files are done. */
const DIRECTORIES_AHEAD = 256;

export interface Top extends Child {
  readonly directory: NewDirectory;
}

/** Work that has begun. It resolves to nothing if the entry is left out, or the run has failed. */
interface Started<Result = Child> {
  readonly done: Promise<Result | undefined>;
}

interface Xattrs extends Pick<Saved, "xattrs"> {
  /** Why some are left out. */
  readonly problem?: string;
}

export class Snapshot {
  /** All that it holds, but for what needs no grid. */
  readonly caps: TextList = new TextList();
  readonly #run: Run;
  readonly #scan: Scan;
  readonly #fail: (error: unknown) => undefined;
  readonly #files = new Limiter(FILES_AHEAD);
  readonly #directories = new Limiter(DIRECTORIES_AHEAD);
  /** By `identityOf`: files of which some names are yet to come. */
  readonly #linked = new Map<string, Started & { left: number }>();
  #topPath = "";

  /** `fail` has to abort the run's signal. */
  constructor(run: Run, scan: Scan, fail: (error: unknown) => void) {
    this.#run = run;
    this.#scan = scan;
    this.#fail = (error) => void fail(error);
  }

  /** Nothing is still running when it settles. */
  async save(top: LocalDirectory): Promise<Top> {
    this.#topPath = top.path;
    const saved = await (await this.#startDirectory(top, ".", this.#scan)).done;
    this.#run.signal.throwIfAborted();
    return saved!;
  }

  async #startDirectory(
    parent: LocalDirectory,
    name: string,
    { children, omitted: unlisted }: Contents,
  ): Promise<Started<Top>> {
    const { tally, signal } = this.#run;
    const status = await parent.status(name);
    if (status.kind !== "directory") throw new Unsavable("it is no longer a directory");
    const xattrs = await xattrsOf(parent, name);
    const local = children.length > 0 ? await parent.openDirectory(name) : undefined;
    const path = name === "." ? parent.path : pathIn(parent, name);

    const [directory, allDone] = [new NewDirectory(), Promise.withResolvers<void>()];
    const linkNames = linkNamesOf(children.map(({ name }) => name));
    let unfinished = 1;
    // Each counts as left out until it has been added.
    let omitted = unlisted + children.length;
    const add = (at: number, child: Child): void => {
      directory.add(linkNames[at], children[at].name, child);
      omitted += (child.saved.omitted ?? 0) - 1;
    };
    const finishOne = (): void => void (--unfinished === 0 && allDone.resolve());
    for (let at = 0; at < children.length && !signal.aborted; at++) {
      const started = await this.#start(local!, children[at]).catch(this.#fail);
      if (!started) continue;
      unfinished++;
      started.done.then((child) => child && add(at, child))
        .catch(this.#fail).finally(finishOne);
    }
    finishOne();

    const release = await this.#directories.acquire();
    const finish = async (): Promise<Top> => {
      await allDone.promise;
      local?.[Symbol.dispose]();
      signal.throwIfAborted();
      const cap = await directory.save(this.#run, path).catch(failedTo(`back up ${quoted(path)}`));
      if (xattrs.problem) tally.warn(path, lacking(path, xattrs.problem));
      const saved = { ...savedOf(status, xattrs), omitted: omitted || undefined };
      return { cap: this.#held(cap), saved, status, directory };
    };
    return { done: finish().catch(this.#fail).finally(release) };
  }

  async #start(directory: LocalDirectory, listed: Listed): Promise<Started | undefined> {
    const [{ tally }, { name, contents }] = [this.#run, listed];
    if (!contents) return await this.#startFile(directory, listed);
    try {
      return await this.#startDirectory(directory, name, contents);
    } catch (error) {
      tally.omit("directory", pathIn(directory, name), error);
    }
  }

  async #startFile(directory: LocalDirectory, { name, size }: Listed): Promise<Started> {
    const release = this.#files.tryAcquire() ?? await this.#files.acquire();
    const [{ tally }, path] = [this.#run, pathIn(directory, name)];
    const meter = tally.meter(size);
    // Awaited here, so that the first of a file's names is the same in every run.
    const looked = directory.status(name);
    await looked.catch(() => {});
    const done = looked.then((status) => this.#saveOnce(directory, name, status, meter.advance))
      .catch((error) => void tally.omit("file", path, error))
      .catch(failedTo(`back up ${quoted(path)}`)).catch(this.#fail)
      .finally(() => {
        release();
        meter[Symbol.dispose]();
      });
    return { done };
  }

  /** The later names of a file get what its first one got. */
  async #saveOnce(
    directory: LocalDirectory,
    name: string,
    status: Status,
    onRead: (bytes: number) => void,
  ): Promise<Child | undefined> {
    const identity = status.links > 1 ? identityOf(status) : "";
    const [count, first] = [this.#scan.names.get(identity), this.#linked.get(identity)];
    if (!count) return await this.#saveFile(directory, name, status, onRead);
    const path = pathIn(directory, name);
    if (!first) {
      // Unlike an inode's number, this is the same in a copy of the tree.
      const hardLink = createHash("sha256").update(bytesOfName(path.slice(this.#topPath.length)))
        .digest("hex").slice(0, 24);
      const done = this.#saveFile(directory, name, status, onRead)
        .then((child) => ({ ...child, saved: { ...child.saved, hardLink } }));
      this.#linked.set(identity, { done, left: count - 1 });
      return await done;
    }
    if (--first.left === 0) this.#linked.delete(identity);
    const child = (await first.done)!;
    if (child.saved.kind === "file") this.#run.tally.reused("file", path, child.saved.size);
    else this.#run.tally.recorded(path);
    return child;
  }

  async #saveFile(
    directory: LocalDirectory,
    name: string,
    status: Status,
    onRead: (bytes: number) => void,
  ): Promise<Child> {
    const [{ tally }, { kind }, path] = [this.#run, status, pathIn(directory, name)];
    if (kind === "directory" || kind === "socket") throw new Unsavable(`it has become a ${kind}`);
    const xattrs = await xattrsOf(directory, name);
    let child: Child;
    if (kind === "file") {
      const file = { directory, name, status, hasXattrs: Boolean(xattrs.xattrs?.size), onRead };
      const { cap, status: read, size, holes } = await saveContent(this.#run, file);
      child = {
        cap: this.#held(cap),
        status: read,
        saved: { ...savedOf(read, xattrs), size, holes },
      };
    } else {
      const target = kind === "symlink" ? await directory.readLink(name) : undefined;
      const device = kind === "symlink" || kind === "fifo" ? undefined : status.device;
      child = { cap: EMPTY_CAP, status, saved: { ...savedOf(status, xattrs), target, device } };
      tally.recorded(path);
    }
    if (xattrs.problem) tally.warn(path, lacking(path, xattrs.problem));
    return child;
  }

  #held(cap: string | undefined): string | undefined {
    if (cap && !isLiteral(cap)) this.caps.add(cap);
    return cap;
  }
}

function savedOf({ kind, mode, uid, gid, mtime }: Status, { xattrs, problem }: Xattrs): Saved {
  const lacksXattrs = problem !== undefined;
  return { kind: kind as SavedKind, isExact: true, mode, uid, gid, mtime, xattrs, lacksXattrs };
}

async function xattrsOf(directory: LocalDirectory, name: string): Promise<Xattrs> {
  let xattrs: Map<string, Uint8Array>;
  try {
    xattrs = await directory.xattrs(name);
  } catch (error) {
    if (!isLocalFault(error)) throw error;
    return { problem: messageOf(error) };
  }
  let [room, problem] = [MAX_XATTR_BYTES, undefined as string | undefined];
  // In this order, ACLs and labels come before what users have set.
  for (const [key, value] of xattrs) {
    const size = bytesOfName(key).length + value.length;
    if (size <= room) room -= size;
    else if (xattrs.delete(key)) problem = `they are over ${MAX_XATTR_BYTES >> 10} KiB together`;
  }
  return { xattrs, problem };
}

function lacking(path: string, problem: string): string {
  return `cannot backup all extended attributes of ${quoted(path)}: ${problem}`;
}
