// Linux's inotify, which is asked and does not call. The runtime's own watcher follows symbolic links,
// and cannot report a name that is not UTF-8.

import { nameOfBytes } from "../../byte_names.ts";
import { viewOf } from "../../bytes.ts";
import { cString } from "./linux_libc.ts";

const CALLS = {
  inotify_init1: { parameters: ["i32"], result: "i32" },
  inotify_add_watch: { parameters: ["i32", "buffer", "u32"], result: "i32", nonblocking: true },
  inotify_rm_watch: { parameters: ["i32", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
} as const;

const [IN_NONBLOCK, IN_CLOEXEC] = [0o4000, 0o2000000];
/** Modify, attrib, close-write, moved from, moved to, create and delete. Reading is none of them. */
const IN_CHANGES = 0x2 | 0x4 | 0x8 | 0x40 | 0x80 | 0x100 | 0x200;
const [IN_Q_OVERFLOW, IN_IGNORED] = [0x4000, 0x8000];
const [IN_ONLYDIR, IN_EXCL_UNLINK] = [0x100_0000, 0x400_0000];
const HEADER_SIZE = 16;
const BUFFER_SIZE = 65_536;
/** More than a full queue, and yet an end if events come faster than they are read. */
const MAX_READS = 128;

/** Of an entry of a folder; without a name, the watch itself has ended. */
export interface Change {
  readonly watch: number;
  readonly name?: string;
}

export interface FolderWatch extends Disposable {
  /** Undefined if the system takes no more. A folder that has a watch gets the same one again. */
  add(path: string): Promise<number | undefined>;
  remove(watch: number): void;
  /** Since the last call. "lost" means that anything may have changed. */
  changes(): Change[] | "lost";
}

/** Undefined where there is none to be had. */
export function watchFolders(): FolderWatch | undefined {
  let library: Deno.DynamicLibrary<typeof CALLS>;
  try {
    library = Deno.dlopen("", CALLS);
  } catch {
    return undefined;
  }
  const calls = library.symbols;
  const descriptor = calls.inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
  if (descriptor < 0) return void library.close();
  const buffer = new Uint8Array(BUFFER_SIZE);
  const view = viewOf(buffer);
  return {
    async add(path) {
      const mask = IN_CHANGES | IN_ONLYDIR | IN_EXCL_UNLINK;
      const watch = await calls.inotify_add_watch(descriptor, cString(path), mask);
      return watch < 0 ? undefined : watch;
    },
    remove: (watch) => void calls.inotify_rm_watch(descriptor, watch),
    changes() {
      const changes: Change[] = [];
      let isLost = false;
      for (let reads = 0; reads < MAX_READS; reads++) {
        const length = Number(calls.read(descriptor, buffer, BigInt(BUFFER_SIZE)));
        if (length <= 0) break;
        for (let at = 0; at < length; at += HEADER_SIZE + view.getUint32(at + 12, true)) {
          const [watch, mask] = [view.getInt32(at, true), view.getUint32(at + 4, true)];
          const start = at + HEADER_SIZE;
          if (mask & IN_Q_OVERFLOW) isLost = true;
          else if (mask & IN_IGNORED) changes.push({ watch });
          else if (view.getUint32(at + 12, true) > 0) {
            const name = nameOfBytes(buffer.subarray(start, buffer.indexOf(0, start)));
            changes.push({ watch, name });
          }
        }
      }
      return isLost ? "lost" : changes;
    },
    [Symbol.dispose]() {
      calls.close(descriptor);
      library.close();
    },
  };
}
