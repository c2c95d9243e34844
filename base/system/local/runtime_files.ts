// Local files by the runtime's own calls, which take whole paths. `LocalFiles.isExact` says what that costs.

import { constants, promises as fs } from "node:fs";
import { join } from "node:path";
import { unlessMissing } from "../../errors.ts";
import {
  kindOfMode,
  type LocalDirectory,
  type LocalFile,
  type LocalFiles,
  PERMISSION_BITS,
  type Status,
  systemError,
} from "./files.ts";

export const runtimeFiles: LocalFiles = {
  isExact: false,
  openDirectory: async (path) => await opened(await Deno.realPath(textual(path)), path),
};

async function opened(real: string, path: string): Promise<LocalDirectory> {
  if (!(await Deno.lstat(real)).isDirectory) throw systemError("ENOTDIR", "Not a directory");
  return new RuntimeDirectory(real, path);
}

class RuntimeDirectory implements LocalDirectory {
  readonly #real: string;
  readonly path: string;

  constructor(real: string, path: string) {
    this.#real = real;
    this.path = path;
  }

  async list(): Promise<string[]> {
    return (await Array.fromAsync(Deno.readDir(this.#real), ({ name }) => name)).sort();
  }

  async status(name: string): Promise<Status> {
    return statusOf(await Deno.lstat(this.#at(name)));
  }

  async openDirectory(name: string): Promise<LocalDirectory> {
    return await opened(this.#at(name), join(this.path, name));
  }

  async openFile(name: string): Promise<LocalFile> {
    const { O_RDONLY, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = constants;
    return fileOf(await fs.open(this.#at(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  }

  async readLink(name: string): Promise<string> {
    return await Deno.readLink(this.#at(name)).catch((error) => {
      throw error instanceof Deno.errors.InvalidData
        ? unsupported("links that are not UTF-8")
        : error;
    });
  }

  xattrs(): Promise<Map<string, Uint8Array>> {
    return Promise.resolve(new Map());
  }

  async createFile(name: string): Promise<LocalFile> {
    return fileOf(await fs.open(this.#at(name), "wx+", 0o600));
  }

  async makeDirectory(name: string): Promise<void> {
    await Deno.mkdir(this.#at(name), { mode: 0o700 });
  }

  makeSpecial(): Promise<void> {
    return Promise.reject(unsupported("special files"));
  }

  async makeSymlink(name: string, target: string): Promise<void> {
    await Deno.symlink(textual(target), this.#at(name), { type: "file" });
  }

  async makeHardLink(name: string, from: LocalDirectory, fromName: string): Promise<void> {
    await Deno.link((from as RuntimeDirectory).#at(fromName), this.#at(name));
  }

  async rename(name: string, newName: string, { replace }: { replace: boolean }): Promise<void> {
    if (!replace && await this.status(newName).catch(unlessMissing)) {
      throw systemError("EEXIST", "File exists");
    }
    await Deno.rename(this.#at(name), this.#at(newName));
  }

  async unlink(name: string): Promise<void> {
    if ((await this.status(name)).kind === "directory") {
      throw systemError("EISDIR", "Is a directory");
    }
    await Deno.remove(this.#at(name));
  }

  async removeDirectory(name: string): Promise<void> {
    await fs.rmdir(this.#at(name));
  }

  async setOwner(name: string, uid: number, gid: number): Promise<void> {
    await fs.lchown(this.#at(name), uid, gid);
  }

  setXattr(): Promise<void> {
    return Promise.reject(unsupported("extended attributes"));
  }

  removeXattr(): Promise<void> {
    return this.setXattr();
  }

  async setMode(name: string, mode: number): Promise<void> {
    if ((await this.status(name)).kind !== "symlink") await fs.chmod(this.#at(name), mode);
  }

  async setMtime(name: string, nanoseconds: bigint): Promise<void> {
    await fs.lutimes(this.#at(name), new Date(), new Date(Number(nanoseconds / 1_000_000n)));
  }

  async sync(): Promise<void> {
    if (Deno.build.os === "windows") return;
    using directory = await Deno.open(this.#real);
    await directory.sync();
  }

  syncFileSystem(): Promise<boolean> {
    return Promise.resolve(false);
  }

  [Symbol.dispose](): void {}

  #at(name: string): string {
    const separators = Deno.build.os === "windows" ? /[/\\:\0]/ : /[/\0]/;
    if (name === "" || name === ".." || separators.test(name)) {
      throw systemError("EINVAL", "Not a name that a file can have");
    }
    return join(this.#real, textual(name));
  }
}

function fileOf(handle: fs.FileHandle): LocalFile {
  return {
    async status() {
      const stats = await handle.stat();
      return statusOf({ ...stats, mtime: stats.mtime, ctime: stats.ctime });
    },
    read: async (into, position) => (await handle.read(into, 0, into.length, position)).bytesRead,
    async write(bytes, position) {
      for (let done = 0; done < bytes.length;) {
        done +=
          (await handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
      }
    },
    truncate: (size) => handle.truncate(size),
    sync: () => handle.sync(),
    setOwner: (uid, gid) => handle.chown(uid, gid),
    setXattr: () => Promise.reject(unsupported("extended attributes")),
    setMode: (mode) => handle.chmod(mode),
    nextHole: () => Promise.resolve(undefined),
    [Symbol.dispose]: () => void handle.close().catch(() => {}),
  };
}

type Info = Pick<
  Deno.FileInfo,
  "mode" | "uid" | "gid" | "size" | "blocks" | "mtime" | "ctime" | "dev" | "ino" | "nlink" | "rdev"
>;

function statusOf(info: Info): Status {
  const nanoseconds = (time: Date | null): bigint => BigInt(time?.getTime() || 0) * 1_000_000n;
  const [mode, device] = [info.mode ?? 0, info.rdev ?? 0];
  return {
    kind: kindOfMode(mode) ?? "file",
    mode: mode & PERMISSION_BITS,
    uid: info.uid ?? 0,
    gid: info.gid ?? 0,
    size: info.size,
    allocated: info.blocks === null ? info.size : info.blocks * 512,
    mtime: nanoseconds(info.mtime),
    ctime: nanoseconds(info.ctime),
    fileSystem: info.dev,
    inode: BigInt(info.ino ?? 0),
    // A number past 2^53 has been rounded, and could equal another file's.
    links: info.ino && Number.isSafeInteger(info.ino) ? info.nlink ?? 1 : 1,
    device: Deno.build.os === "darwin"
      ? [device >>> 24, device & 0xffffff]
      : [device >>> 8 & 0xfff, device & 0xff | device >>> 12 & 0xfff00],
  };
}

/** The runtime would use another name without a word. */
function textual(name: string): string {
  if (!name.isWellFormed()) throw unsupported("names that are not UTF-8");
  return name;
}

function unsupported(what: string): Error {
  return systemError("ENOTSUP", `This platform has no ${what}`);
}
