// The production disk store on a disk in memory, behind a network that misbehaves.

import { toBase32 } from "../../core/base32.ts";
import { TahoeError } from "../../base/errors.ts";
import { DiskStore } from "../../node/storage/disk/store.ts";
import { kindOf } from "../../node/net/http/status.ts";
import { inBatches } from "../../node/storage/http/batch_client.ts";
import { serveBatch } from "../../node/storage/http/batch_server.ts";
import { decodeCbor } from "../../node/storage/http/cbor.ts";
import { SHARE_CHECKER } from "../../node/upkeep/scrub/replacement_rule.ts";
import { scrubOnce } from "../../node/upkeep/scrub/scrub.ts";
import { LocalServer } from "../support/local_grid.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import type { World } from "./world.ts";

const SHARE_PATH = /\/shares\/\w\w\/(\w+)\/(\d+)$/;
const MUTABLE_DATA_OFFSET = 468;
const IMMUTABLE_DATA_OFFSET = 12;
const LEASE_SIZE = 72;

export class SimulatedServer {
  readonly entry;
  disk = new MemoryDisk();
  store?: DiskStore;
  zone?: string;
  /** The chance that a request or an answer is lost, and that a read comes back with a bit flipped. */
  lossRate = 0;
  lieRate = 0;
  slowness = 1;
  #pausedUntil = 0;
  /** Such a server takes no batch and no share whole, replaces none, and has no scrub. */
  readonly isLikePython: boolean;
  #backup?: MemoryDisk;
  #boots = 0;

  constructor(readonly world: World, readonly name: string) {
    this.entry = new LocalServer(name).entry;
    this.isLikePython = world.chance(0.3);
  }

  async boot(): Promise<void> {
    if (this.store) return;
    const boot = ++this.#boots;
    const { tubId } = this.entry.furl;
    const options = {
      tubId,
      reservedSpace: 0,
      readonly: false,
      clock: this.world,
      disk: this.disk,
      checker: this.isLikePython ? undefined : SHARE_CHECKER,
      log: (_, message) =>
        void (/restored from the journal/.test(message) && this.world.count("replay")),
    };
    const store = await DiskStore.open({ directory: "/storage", ...options }).catch(() =>
      undefined
    );
    if (boot === this.#boots) this.store = store;
  }

  /** The power fails, now or a few disk operations into whatever comes next. */
  crash(isAtOnce = this.world.chance(0.5)): void {
    const now = () => {
      this.#boots++;
      this.store = undefined;
      this.disk = this.disk.crash((count) => this.world.below(count + 1));
    };
    let left = this.world.below(30);
    if (isAtOnce) now();
    else this.disk.intercept = () => void (left-- === 0 && now());
  }

  /** As SIGSTOP does: nothing is lost, and nothing is answered. */
  pause(milliseconds: number): void {
    this.#pausedUntil = this.world.monotonic() + milliseconds;
  }

  async scrub(): Promise<void> {
    if (!this.store || this.isLikePython) return;
    // It fails if the server crashes meanwhile.
    await scrubOnce({ store: this.store, clock: this.world, log() {} }).catch(() => {});
  }

  /** The first call keeps a copy of the disk, and later ones go back to it. */
  rollBack(): void {
    if (!this.#backup) return void (this.#backup = this.disk.afterKill());
    this.disk.crash();
    this.#boots++;
    this.store = undefined;
    this.disk = this.#backup.afterKill();
  }

  fillDisk(): void {
    this.disk.capacity = this.disk.files().values().reduce((sum, { length }) => sum + length, 0) +
      this.world.below(3000);
  }

  /** By default, any bit of any share. `position` is within the share's data. */
  async flipBit(share = this.world.pick(this.shares()), position?: number): Promise<void> {
    if (!share) return;
    const { path, data } = share;
    position ??= this.world.below(data.length - LEASE_SIZE);
    try {
      using file = await this.disk.open(path, "update");
      const flipped = Uint8Array.of(data[position] ^ 1 << this.world.below(8));
      await file.write(share.dataOffset + position, [flipped]);
      await file.sync();
    } catch {
      // It crashed, or the share was replaced first.
    }
  }

  async truncate(share = this.world.pick(this.shares())): Promise<void> {
    // Python's server would then answer for none of the file's shares.
    if (!share || this.isLikePython) return;
    try {
      using file = await this.disk.open(share.path, "update");
      await file.resize(0);
      await file.sync();
    } catch {
      // As above.
    }
  }

  async heal(): Promise<void> {
    Object.assign(this, { lossRate: 0, lieRate: 0, slowness: 1 });
    this.#pausedUntil = 0;
    Object.assign(this.disk, { capacity: 2 ** 40, intercept: undefined });
    await this.boot();
  }

  /** As they lie on its disk, of one file or of all. */
  shares(cap?) {
    return [...this.disk.files()].flatMap(([path, bytes]) => {
      const [, index, number] = SHARE_PATH.exec(path) ?? [];
      if (!index || bytes.length === 0 || (cap && index !== toBase32(cap.storageIndex))) return [];
      const dataOffset = bytes[0] === 0 ? IMMUTABLE_DATA_OFFSET : MUTABLE_DATA_OFFSET;
      const data = bytes.subarray(dataOffset);
      return [{ server: this, path, shareNumber: Number(number), dataOffset, data }];
    });
  }

  /** `gateway.isCutOff` loses all that it sends from then on, as if its process had died. */
  async connect(gateway, signal: AbortSignal) {
    const remote = this.#remote(gateway, () => this.store);
    const batching = Object.create(remote, {
      takesBatches: { value: !this.isLikePython },
      refusalOf: { value: (status, text) => new TahoeError(kindOf(status), text) },
    });
    const storage = inBatches(batching, this.world);
    return { storage, version: await storage.version(signal), route: "simulation", close() {} };
  }

  #remote(gateway, target) {
    return new Proxy({}, {
      get: (_, method: string) => (...args) => {
        const signal = args.find((arg) => arg instanceof AbortSignal);
        // As on a real network, a request that was given up may still arrive, and the caller's
        // buffers are its own again at once.
        const sent = args.map((arg) => arg === signal ? undefined : copyOf(arg));
        const call = new Promise((resolve, reject) => {
          if (signal?.aborted) return reject(signal.reason);
          const onAbort = () => reject(signal.reason);
          signal?.addEventListener("abort", onAbort);
          this.#exchange(gateway, target, method, sent).then((result) => {
            if (signal?.aborted) {
              // Both real clients withdraw shares that were granted too late.
              if (method === "allocate") result.writers.forEach((writer) => writer.abort());
              return;
            }
            if (method !== "read") return resolve(result);
            args[2].set(result);
            resolve(args[2].subarray(0, result.length));
          }, reject).finally(() => signal?.removeEventListener("abort", onAbort));
        });
        return method === "abort" ? call.catch(() => {}) : call;
      },
    });
  }

  async #serve(target, method: string, args) {
    const result = await target[method](...args);
    const reads = method === "readHeads"
      ? result.values()
      : method === "read"
      ? [result]
      : result?.contents?.values() ?? [];
    for (const bytes of reads) {
      if (!this.world.chance(this.lieRate)) continue;
      bytes[this.world.below(bytes.length)] ^= 1 << this.world.below(8);
    }
    return result;
  }

  #serveBatch(store: DiskStore, body: Uint8Array): Promise<Uint8Array> {
    const lying = new Proxy({}, {
      get: (_, method: string) => (...args) => this.#serve(store, method, args),
    });
    if (decodeCbor(body).length > 1) this.world.count("batch");
    return serveBatch(lying, body, this.world, (level, message) => {
      if (level === "error") throw new Error(message);
    });
  }

  async #exchange(gateway, target, method: string, args) {
    const { world } = this;
    const travel = async () => {
      await world.sleep(world.random() ** 3 * 30 * this.slowness);
      while (world.monotonic() < this.#pausedUntil) await world.sleep(100);
      if (this.store && !gateway.isCutOff && !world.chance(this.lossRate)) return;
      if (world.chance(0.1)) await world.sleep(60_000);
      throw new TahoeError("unreachable", "the connection was lost");
    };
    await travel();
    if (!target()) throw new TahoeError("unreachable", "the server has restarted");
    if (method === "offer" && this.isLikePython) return false;
    if (method === "listImmutable" && this.isLikePython) args.length = 1;
    let result = method === "postBatch"
      ? await this.#serveBatch(target(), args[0])
      : await this.#serve(target(), method, args);
    if (method === "writeMutable") {
      const [[share, { writes: [{ data }] }]] = args[1].changes;
      const version = `${data[8]}-${data.subarray(9, 11).toHex()}`;
      world.note(
        `${gateway.name} ${this.name} ${
          args[0].toHex().slice(0, 4)
        }/${share} := ${version} ${result.success}`,
      );
    }
    if (method === "allocate") {
      const { store } = this;
      const writers = [...result.writers].map(([share, writer]) => [
        share,
        this.#remote(gateway, () => this.store === store && writer),
      ]);
      result = { ...result, writers: new Map(writers) };
    }
    await travel();
    return result;
  }
}

/** Like `structuredClone`, which is slow, and copies all of a view's buffer. */
function copyOf(value) {
  if (value instanceof Uint8Array) return value.slice();
  if (Array.isArray(value)) return value.map(copyOf);
  if (value instanceof Map) return new Map(copyOf([...value]));
  return typeof value === "object" ? Object.fromEntries(copyOf(Object.entries(value))) : value;
}
