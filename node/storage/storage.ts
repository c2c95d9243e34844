// The one storage interface. The disk store and every network client stand behind it.

import type { ExpiryConfig } from "../../config/node_config.ts";
import type { StorageIndex } from "../../core/keys.ts";

/** A survey asks for `HEAD_SIZE`, so this may never be less. */
export const MAX_HEAD_READ = 8192;
/** Beyond this, the request that `offer` saves is a small part of the cost. */
export const MAX_OFFER_SIZE: number = 32 * 1024;

export type ShareKind = "immutable" | "mutable";

export interface LeaseSecrets {
  /** 32 bytes. Whoever shows it again renews this lease and does not add another. */
  readonly renew: Uint8Array;
  readonly cancel: Uint8Array;
}

export interface ServerVersion {
  readonly application: string;
  readonly availableSpace: number;
  readonly maxImmutableShareSize: number;
  readonly maxMutableShareSize: number;
  /** Only our servers say. */
  readonly expiry?: ExpiryConfig;
}

export interface Span {
  readonly offset: number;
  readonly size: number;
}

/** One immutable share on its way in. Nobody can read it until it is closed. */
export interface ShareWriter {
  /**
   * Writes `parts` one after another from `offset`; the caller may reuse them once this settles.
   * Writes may overlap in time. Sending a range again is harmless if the bytes are the same, and
   * a `conflict` if they are not. Going past the allocated size is `too-large`.
   */
  write(offset: number, parts: readonly Uint8Array[], signal?: AbortSignal): Promise<void>;
  /** Call after the last write has settled. Resolves once the share is durable and readable. */
  close(signal?: AbortSignal): Promise<void>;
  /** Throws the unfinished share away. It never fails, and never removes a closed share. */
  abort(): Promise<void>;
}

export interface ImmutableListing {
  readonly held: number[];
  /** Those of `held` that the server has itself found damaged. Only ours say, and only over HTTP. */
  readonly damaged: number[];
  /** The lease that came with the request is now on all of them. */
  readonly isLeased?: boolean;
  /** By share number, the whole of those that are no larger than was asked for. */
  readonly contents?: ReadonlyMap<number, Uint8Array>;
}

/** Each saves a request. A server that cannot do it in the same step leaves it undone. */
export interface ListingExtras {
  /** To be added or renewed. */
  readonly lease?: LeaseSecrets;
  /** Small shares are wanted whole, up to this many bytes in all. At most `MAX_OFFER_SIZE`. */
  readonly contentSize?: number;
}

export interface Allocation {
  /**
   * Every share of the file that the server holds, asked for or not, unless it knows the share to be
   * damaged or gives a writer for it. Their leases are renewed.
   */
  readonly alreadyHave: ReadonlySet<number>;
  /**
   * Lacks a share for which there is no room, or that someone else is uploading. Our servers give one
   * for a share that they hold, if it is damaged or was just reported. If the upload is not that same
   * share, it ends in a `conflict`: at `close`, or over HTTP at the write that completes it.
   */
  readonly writers: ReadonlyMap<number, ShareWriter>;
}

/** Bytes that are too many to hold. */
export interface StreamedData {
  readonly length: number;
  /** Each call starts again. A piece is valid until the next is asked for. */
  pieces(): AsyncIterable<Uint8Array>;
}

export type WriteData = Uint8Array | StreamedData;

export function piecesOf(data: WriteData): AsyncIterable<Uint8Array> | Iterable<Uint8Array> {
  return data instanceof Uint8Array ? [data] : data.pieces();
}

export interface ShareChange {
  /** Each passes if reading its span gives exactly `specimen`. A missing share reads as empty. */
  readonly tests: readonly (Span & { readonly specimen: Uint8Array })[];
  readonly writes: readonly { readonly offset: number; readonly data: WriteData }[];
  /** Cuts the share to this length after the writes; it never grows one. 0 deletes the share. */
  readonly newLength?: number;
}

export interface MutableWrite {
  readonly writeEnabler: Uint8Array;
  readonly lease: LeaseSecrets;
  /** By share number. Nothing is written unless every test of every share passes. */
  readonly changes: ReadonlyMap<number, ShareChange>;
  readonly reads: readonly Span[];
}

export interface MutableWriteResult {
  readonly success: boolean;
  /** The spans asked for, from every share that the server held before the write. */
  readonly reads: ReadonlyMap<number, readonly Uint8Array[]>;
}

export interface ShareAddress {
  readonly kind: ShareKind;
  readonly storageIndex: StorageIndex;
  readonly shareNumber: number;
}

/** Failures are `TahoeError`s; a server that cannot be reached is `unreachable`. */
export interface Storage {
  version(signal?: AbortSignal): Promise<ServerVersion>;

  listShares(kind: ShareKind, storageIndex: StorageIndex, signal?: AbortSignal): Promise<number[]>;

  listImmutable(
    storageIndex: StorageIndex,
    signal?: AbortSignal,
    extras?: ListingExtras,
  ): Promise<ImmutableListing>;

  /** The first `size` bytes, up to `MAX_HEAD_READ`, of every mutable share, by share number. */
  readHeads(
    storageIndex: StorageIndex,
    size: number,
    signal?: AbortSignal,
  ): Promise<ReadonlyMap<number, Uint8Array>>;

  /**
   * Fills `into` from `offset` and returns the part that was filled, which is short only at the end
   * of the share. It never touches `into` after it settles. A missing share is `not-found`.
   */
  read(
    share: ShareAddress,
    offset: number,
    into: Uint8Array,
    signal?: AbortSignal,
  ): Promise<Uint8Array>;

  allocate(
    storageIndex: StorageIndex,
    shareNumbers: readonly number[],
    size: number,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<Allocation>;

  /**
   * Allocates, writes and closes one immutable share of up to `MAX_OFFER_SIZE` in one step. True once
   * it is durable. False if the server has a share of the file, no room or no such step: `allocate`.
   */
  offer(
    storageIndex: StorageIndex,
    shareNumber: number,
    content: Uint8Array,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<boolean>;

  /** Durable once it resolves. A wrong write enabler is `unauthorized`. */
  writeMutable(
    storageIndex: StorageIndex,
    write: MutableWrite,
    signal?: AbortSignal,
  ): Promise<MutableWriteResult>;

  /** Adds or renews the lease on every share of the file. With no share, it does nothing. */
  addLease(storageIndex: StorageIndex, lease: LeaseSecrets, signal?: AbortSignal): Promise<void>;

  /** Tells the operator that a share failed its check. With no such share, it does nothing. */
  adviseCorrupt(share: ShareAddress, reason: string, signal?: AbortSignal): Promise<void>;
}
