// Syncing a whole file system, which costs far less than syncing thousands of its files.

import { utf8 } from "../bytes.ts";
import { closeCached, lookUpCached } from "./kernel_cache.ts";
import { ioError, linuxCalls } from "./linux_calls.ts";

const O_RDONLY_CLOEXEC = 0x80000;

export interface WholeSync extends Disposable {
  /** It fails if any write to the file system has since this was opened, even another program's. */
  sync(): Promise<void>;
}

/** Only for a local file system. Undefined where the system has no such call that reports failures. */
export async function openWholeSync(path: string): Promise<WholeSync | undefined> {
  // Linux has had the cached lookup since 5.12, and has reported those failures since 5.8.
  if (lookUpCached(path) === "unknown") return undefined;
  let descriptor = await linuxCalls().open(utf8(`${path}\0`) as BufferSource, O_RDONLY_CLOEXEC);
  if (descriptor < 0) return undefined;
  return {
    async sync() {
      if (await linuxCalls().syncfs(descriptor) !== 0) throw ioError("a write to the disk failed");
    },
    [Symbol.dispose]() {
      closeCached(descriptor);
      descriptor = -1;
    },
  };
}
