// The production gateway and disk store as a grid in one process, with a hook for faults.

import type { ClientConfig } from "../../config/node_config.ts";
import { randomBytes } from "../../base/bytes.ts";
import type { ChkCap } from "../../core/caps.ts";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { type Context, createContext } from "../../node/files/context.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { KeyPool } from "../../node/files/mutable/key_pool.ts";
import { openFile } from "../../node/files/read.ts";
import { Roster } from "../../node/grid/roster.ts";
import { DiskStore } from "../../node/storage/disk/store.ts";
import { SHARE_CHECKER } from "../../node/upkeep/scrub/replacement_rule.ts";
import { Blacklist } from "../../node/tree/blacklist.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { collect, seededBytes } from "./bytes.ts";
import { Scratch } from "./executable.ts";
import { MemoryDisk } from "./memory_disk.ts";

/** Stands between the gateway and one call of a storage method or a writer's `write` or `close`. */
export type Fault = (method: string, args, proceed: () => Promise<unknown>) => unknown;

export class LocalServer {
  readonly disk = new MemoryDisk();
  readonly calls: string[] = [];
  store: DiskStore;
  isDown = false;
  /** As our servers do over HTTP. Otherwise a lease and a small share each take a call of their own. */
  takesExtras = false;
  fault?: Fault;

  constructor(readonly name: string) {}

  get entry() {
    const tubId = seededBytes(`tub ${this.name}`, 20);
    return {
      id: this.name,
      nickname: "",
      furl: { tubId, hints: [], swissnum: "none" },
      nurls: [],
      permutationSeed: seededBytes(`seed ${this.name}`, 20),
    };
  }

  /** The share numbers on its disk, of all files. */
  get shares(): number[] {
    return [...this.disk.files().keys()]
      .flatMap((path) => /\/shares\/\w\w\/\w+\/(\d+)$/.exec(path)?.[1] ?? []).map(Number);
  }

  async open(readonly = false, options = {}) {
    await this.store?.close();
    this.store = await DiskStore.open({
      directory: "/storage",
      tubId: this.entry.furl.tubId,
      reservedSpace: 0,
      readonly,
      clock: systemClock,
      disk: this.disk,
      checker: SHARE_CHECKER,
      ...options,
    });
  }

  /** As Python's servers do. */
  neverReplaceShares() {
    return this.open(false, { checker: undefined });
  }

  async connect() {
    const storage = this.#guarded(() => this.store);
    return { storage, version: await storage.version(), route: "memory", close() {} };
  }

  #guarded(target) {
    return new Proxy({}, {
      get: (_, method: string) => async (...args) => {
        this.calls.push(method);
        if (this.isDown && method !== "abort") throw new TahoeError("unreachable", "it is down");
        if (method === "listImmutable" && !this.takesExtras) args.length = 2;
        const proceed = () => target()[method](...args);
        const result = await (this.fault ? this.fault(method, args, proceed) : proceed());
        if (method !== "allocate") return result;
        const writers = [...result.writers].map(([n, writer]) => [n, this.#guarded(() => writer)]);
        return { ...result, writers: new Map(writers) };
      },
    });
  }
}

export class LocalGrid {
  readonly servers: LocalServer[] = [];
  readonly logged: string[] = [];
  readonly scratch = new Scratch();
  readonly #keys = new KeyPool(systemClock);
  readonly #gateways: Context[] = [];
  gateway: Context;
  /** Of `gateway`. Its blacklist is `access.blacklist` in the scratch folder. */
  tree: GridTree;

  static async start(count: number, client: Partial<ClientConfig> = {}): Promise<LocalGrid> {
    const grid = new LocalGrid();
    for (let i = 0; i < count; i++) grid.servers.push(new LocalServer(`server${i}`));
    await Promise.all(grid.servers.map((server) => server.open()));
    grid.gateway = await grid.addGateway(client);
    grid.tree = new GridTree(
      grid.gateway,
      new Blacklist(grid.scratch.path("access.blacklist"), systemClock),
    );
    return grid;
  }

  /** Only gateways that are added later know it. */
  async addServer(): Promise<void> {
    const server = new LocalServer(`server${this.servers.length}`);
    this.servers.push(server);
    await server.open();
  }

  async addGateway(
    client: Partial<ClientConfig> = {},
    options = {},
    clock = systemClock,
  ): Promise<Context> {
    const log = (_, message) => this.logged.push(message);
    const roster = new Roster({
      connect: ({ id }) => this.serverNamed(id).connect(),
      preferred: client.preferredServers ?? [],
      clock,
      random: Math.random,
      log,
    });
    for (const server of this.servers) roster.set(server.entry);
    await roster.settled();
    const gateway = createContext({
      roster,
      client: {
        needed: 3,
        happy: 7,
        total: 10,
        maxSegmentSize: 3000,
        mutableFormat: "SDMF",
        ...client,
      },
      leaseSecret: seededBytes("lease", 32),
      convergenceSecret: seededBytes("convergence", 32),
      tempDirectory: this.scratch.path("tmp"),
      keys: this.#keys,
      clock,
      randomBytes,
      log,
      ...options,
    });
    this.#gateways.push(gateway);
    return gateway;
  }

  serverNamed(id: string): LocalServer {
    return this.servers.find((server) => server.name === id);
  }

  /** The servers in the order that the file uses them. */
  orderFor({ storageIndex }): LocalServer[] {
    return this.gateway.roster.orderFor(storageIndex).map(({ id }) => this.serverNamed(id));
  }

  put(content: Uint8Array, signal?: AbortSignal): Promise<ChkCap> {
    return uploadImmutable(this.gateway, [content], signal);
  }

  async get(cap, span?, gateway = this.gateway): Promise<Uint8Array> {
    const { size, read } = await openFile(gateway, cap);
    return await collect(read(span ?? { offset: 0, size }));
  }

  async [Symbol.asyncDispose]() {
    this.#keys[Symbol.dispose]();
    for (const gateway of this.#gateways) {
      gateway.roster.close();
      gateway[Symbol.dispose]();
    }
    await Promise.all(this.servers.map((server) => server.store.close()));
    await this.scratch[Symbol.asyncDispose]();
  }
}

/** Flips a bit of whatever is read at `position` of a share. */
export function flipping(position: number): Fault {
  return async (method, [, offset], proceed) => {
    const bytes = await proceed();
    if (method === "readHeads") { for (const head of bytes.values()) head[position] ^= 1; }
    if (method === "read" && position >= offset && position < offset + bytes.length) {
      bytes[position - offset] ^= 1;
    }
    return bytes;
  };
}

/** Never answers `methods`, until the caller gives up. */
export function hanging(...methods: string[]): Fault {
  return (method, args, proceed) => {
    if (!methods.includes(method)) return proceed();
    const signal = args.at(-1);
    return new Promise((_, reject) => {
      if (signal.aborted) reject(signal.reason);
      signal.addEventListener("abort", () => reject(signal.reason));
    });
  };
}
