import type { ClientConfig } from "../../config/node_config.ts";
import { BufferPool } from "../../base/buffer_pool.ts";
import type { Clock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import { TurnsByKey } from "../../base/turns.ts";
import type { MutableCap } from "../../core/caps.ts";
import type { Roster } from "../grid/roster.ts";
import type { Server } from "../grid/server.ts";
import type { HelperConnection } from "./helper/connection.ts";
import { EncoderThreads } from "./encoder_threads.ts";
import { SegmentLimiter } from "./segment_limiter.ts";
import { Debts } from "./ledger/debts.ts";
import { Ledger } from "./ledger/ledger.ts";
import type { KeySource } from "./mutable/key_pool.ts";
import { History } from "../transfers/history.ts";
import { SpoolSpace } from "../transfers/spool.ts";

/** What transfers may hold between them to go faster, beyond the segment that each needs. */
const TRANSFER_BUDGET = 48 * 2 ** 20;

const LEAN_SPOOL_BUDGET = 8 * 2 ** 20;

export interface ContextOptions {
  readonly roster: Roster;
  readonly client: ClientConfig;
  /** Absent when the gateway uses no upload helper. */
  readonly helper?: HelperConnection;
  readonly leaseSecret: Uint8Array;
  readonly convergenceSecret: Uint8Array;
  readonly tempDirectory: string;
  readonly keys: KeySource;
  /** By default, one that is kept in memory only. */
  readonly ledger?: Ledger;
  /** How many may be used for encoding. By default one. */
  readonly cores?: number;
  readonly clock: Clock;
  readonly randomBytes: (length: number) => Uint8Array;
  readonly log: Log;
}

/** Stands before every use of a mutable file, for the sake of directories that are yet to be created. */
export interface FirstUse {
  /** Nothing, if there is nothing to wait for. */
  beforeUse(cap: MutableCap): Promise<void> | undefined;
  /** What to do if it is a declared directory, and `answered` have too little of it. */
  adviceOnLoss(cap: MutableCap, answered: readonly Server[]): string | undefined;
}

/** What all file operations of one gateway share. */
export interface Context extends ContextOptions, Disposable {
  readonly ledger: Ledger;
  readonly debts: Debts;
  readonly buffers: BufferPool;
  readonly encoders: EncoderThreads;
  readonly segmentLimiter: SegmentLimiter;
  readonly spools: SpoolSpace;
  /** These go to disk early: for MDMF files, and what would not fit into the others anyway. */
  readonly leanSpools: SpoolSpace;
  readonly history: History;
  /** By storage index. A writer would get in the way of any other, and of readers, so ours take turns. */
  readonly writers: TurnsByKey;
  /** How many versions of mutable files this gateway has begun to write. */
  publications: number;
  declared?: FirstUse;
}

export function createContext(options: ContextOptions): Context {
  const buffers = new BufferPool(TRANSFER_BUDGET, options.clock);
  const spools = new SpoolSpace(options.tempDirectory, options.clock);
  const leanSpools = new SpoolSpace(options.tempDirectory, options.clock, LEAN_SPOOL_BUDGET);
  const { ledger = new Ledger(), roster, client, clock, log } = options;
  const encoders = new EncoderThreads(options.cores ?? 1, clock, log);
  return {
    ...options,
    ledger,
    debts: new Debts(ledger, roster, client, clock, log),
    buffers,
    encoders,
    segmentLimiter: new SegmentLimiter(options.clock),
    spools,
    leanSpools,
    history: new History(),
    writers: new TurnsByKey(),
    publications: 0,
    [Symbol.dispose]() {
      encoders[Symbol.dispose]();
      buffers.trim();
      spools.pages.trim();
      leanSpools.pages.trim();
    },
  };
}
