// access.blacklist: the storage indexes that this gateway refuses to serve, each with a reason.

import { fromBase32, toBase32 } from "../../core/base32.ts";
import type { Clock } from "../../base/clock.ts";
import type { Target } from "../../core/directory/target.ts";
import { messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { KEY_SIZE } from "../../core/keys.ts";
import { lookUpCached } from "../../base/system/kernel_cache.ts";

const MAX_BLACKLIST_SIZE = 64 * 2 ** 20;
/** A file changed this lately could change again without a new timestamp. */
const SETTLING_MILLISECONDS = 2000;

/** A `forbidden` that is the operator's decision, and not a lack of authority. */
export class Prohibited extends TahoeError {}

export class Blacklist {
  readonly #path: string;
  readonly #clock: Clock;
  #settled?: { readonly version: string; readonly reasons: ReadonlyMap<string, string> };
  #wasAbsent = false;
  #looking?: Promise<unknown>;

  constructor(path: string, clock: Clock) {
    this.#path = path;
    this.#clock = clock;
    try {
      this.#reasons();
    } catch {
      // Each check reports it.
    }
  }

  /** Throws if `target` is listed, and also if the list is broken: it might have been on it. */
  readonly check = (target: Target): void => {
    if (!("storageIndex" in target)) return;
    const reason = this.#reasons()?.get(toBase32(target.storageIndex));
    if (reason !== undefined) throw new Prohibited("forbidden", `Access Prohibited: ${reason}`);
  };

  /** Most nodes have no list, and a stalled disk must not hold them up to say so. */
  #isAbsent(): boolean {
    const answer = lookUpCached(this.#path);
    if (answer !== "not-cached" || !this.#wasAbsent) return answer === "absent";
    // A file that was just made here would be in the cache. One made elsewhere is found by this.
    this.#looking ??= Deno.stat(this.#path)
      .then(() => false, (error) => systemCodeOf(error) === "ENOENT")
      .then((isAbsent) => this.#wasAbsent &&= isAbsent)
      .finally(() => this.#looking = undefined);
    return true;
  }

  #reasons(): ReadonlyMap<string, string> | undefined {
    if ((this.#wasAbsent = this.#isAbsent())) return;
    try {
      const { ino, size, mtime, ctime } = Deno.statSync(this.#path);
      const version = [ino, size, mtime?.getTime(), ctime?.getTime()].join();
      if (version === this.#settled?.version) return this.#settled.reasons;
      if (size > MAX_BLACKLIST_SIZE) throw new Error(`it is over ${MAX_BLACKLIST_SIZE} bytes`);
      const age = this.#clock.now() - Number(ctime ?? mtime);
      const reasons = parseBlacklist(decoded(Deno.readFileSync(this.#path)));
      if (age > SETTLING_MILLISECONDS) this.#settled = { version, reasons };
      return reasons;
    } catch (cause) {
      this.#wasAbsent = systemCodeOf(cause) === "ENOENT";
      if (this.#wasAbsent) return;
      throw new TahoeError("config", `cannot use access.blacklist: ${messageOf(cause)}`, {
        hint: "the gateway serves no stored file until its operator mends or removes that file",
        cause,
      });
    }
  }
}

/** Windows PowerShell writes UTF-16, and marks it. */
function decoded(bytes: Uint8Array): string {
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.subarray(0, 2).toHex()];
  return new TextDecoder(encoding).decode(bytes);
}

export function parseBlacklist(text: string): Map<string, string> {
  const reasons = new Map<string, string>();
  for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
    const [, word, reason] = /^(\S*)\s*(.*)$/s.exec(line.trim())!;
    if (!word || word.startsWith("#")) continue;
    if (!fromBase32(word.toLowerCase(), KEY_SIZE)) {
      throw new TahoeError("config", `line ${index + 1} does not start with a storage index`);
    }
    reasons.set(word.toLowerCase(), reason || "no reason given");
  }
  return reasons;
}
