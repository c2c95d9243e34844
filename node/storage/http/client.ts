// The client's end of the HTTP storage protocol. See docs/internals/protocols.md.

import { hostAndPort, type Nurl } from "../../../core/addresses.ts";
import { toBase32 } from "../../../core/base32.ts";
import { randomBytes, textOf, totalLength, utf8 } from "../../../base/bytes.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { onAbort, unlessAborted } from "../../../base/cancel.ts";
import type { Dial } from "../../net/dial.ts";
import type { Answer, Question, StreamedBody } from "../../net/http/connection.ts";
import { badHttp, type HeaderList, headerOf, mediaTypeOf } from "../../net/http/head.ts";
import { type HttpsOptions, HttpsPool } from "../../net/http/https_pool.ts";
import type { AskOptions } from "../../net/http/pool.ts";
import { kindOf } from "../../net/http/status.ts";
import {
  ABORT_MILLISECONDS,
  CANCEL_GRACE_MILLISECONDS,
  LEAST_COPIED_BYTES_PER_SECOND,
  MAX_MESSAGE_SIZE,
  MAX_MUTABLE_ANSWER_SIZE,
  MAX_QUOTED_CHARACTERS,
} from "../../net/limits.ts";
import { quotable } from "../../net/quotable.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { checkAtMost, checkByteCount, MAX_REASON_CHARACTERS, MAX_SHARE_NUMBER } from "../limits.ts";
import type {
  Allocation,
  ImmutableListing,
  LeaseSecrets,
  MutableWrite,
  MutableWriteResult,
  ServerVersion,
  ShareAddress,
  ShareKind,
  ShareWriter,
} from "../storage.ts";
import { parseExpiry } from "../announced_expiry.ts";
import {
  authorizationOf,
  BATCH_HEADER,
  CBOR_TYPE,
  DAMAGED_HEADER,
  EXPIRY_HEADER,
  formatContentRange,
  formatRange,
  HEAD_SIZE_HEADER,
  parseContentRange,
  ROOT,
  secretHeaders,
  type Secrets,
} from "./headers.ts";
import { MAX_BATCH_ANSWER_SIZE } from "./batch.ts";
import type { BatchingStorage } from "./batch_client.ts";
import { streamCbor } from "./large_write.ts";
import * as messages from "./messages.ts";

const UPLOAD_SECRET_SIZE = 32;
const DAY_SECONDS = 86_400;

interface Call<Result> extends AskOptions {
  readonly method: Question["method"];
  readonly path: string;
  readonly secrets?: Secrets;
  readonly headers?: HeaderList;
  readonly body?: Question["body"];
  readonly extraSeconds?: number;
  /** Any other status is a failure. */
  readonly statuses: readonly number[];
  readonly take: (answer: Answer) => Result | Promise<Result>;
}

export class HttpStorage implements BatchingStorage {
  /** As its last answer to `version` said. */
  takesBatches = false;
  readonly #pool: HttpsPool;
  readonly #place: string;
  readonly #headers: HeaderList;
  /** Until it shows that it has no such route, as Python's server does. */
  #takesOffers = true;

  constructor(nurl: Nurl, dial: Dial, options: Pick<HttpsOptions, "stallMilliseconds"> = {}) {
    const { location, keyHash, swissnum } = nurl;
    this.#pool = new HttpsPool({ location, pin: { keyHash }, dial, ...options });
    this.#place = hostAndPort(location);
    this.#headers = [["Authorization", authorizationOf(swissnum)], ["Accept", CBOR_TYPE]];
  }

  /** Calls in progress fail as `unreachable`, and so do later ones. */
  close(): void {
    this.#pool.close();
  }

  /** It does not wait behind transfers, so it tells a busy server from a dead one. */
  version(signal?: AbortSignal): Promise<ServerVersion> {
    const call = query("version", messages.VERSION);
    const take = async (answer: Answer): Promise<ServerVersion> => {
      this.takesBatches = answer.headers.has(BATCH_HEADER);
      const expiry = parseExpiry(answer.headers.get(EXPIRY_HEADER)?.[0]);
      return { ...await call.take(answer), expiry };
    };
    return this.#call({ ...call, take, isUrgent: true, signal });
  }

  listShares(kind: ShareKind, storageIndex: StorageIndex, signal?: AbortSignal): Promise<number[]> {
    const path = `${kind}/${toBase32(storageIndex)}/shares`;
    return this.#callWithGrace(query(path, messages.SHARE_LIST), signal);
  }

  listImmutable(storageIndex: StorageIndex, signal?: AbortSignal): Promise<ImmutableListing> {
    const listing = query(`immutable/${toBase32(storageIndex)}/shares`, messages.SHARE_LIST);
    const take = async (answer: Answer): Promise<ImmutableListing> => {
      const held = await listing.take(answer);
      const named = new Set(answer.headers.get(DAMAGED_HEADER)?.join().split(/[ ,]+/));
      return { held, damaged: held.filter((shareNumber) => named.has(String(shareNumber))) };
    };
    return this.#callWithGrace({ ...listing, take }, signal);
  }

  async readHeads(
    storageIndex: StorageIndex,
    size: number,
    signal?: AbortSignal,
  ): Promise<ReadonlyMap<number, Uint8Array>> {
    const listed = await this.#callWithGrace<number[] | ReadonlyMap<number, Uint8Array>>({
      ...query(`mutable/${toBase32(storageIndex)}/shares`, messages.SHARE_LIST),
      headers: [[HEAD_SIZE_HEADER, String(size)]],
      take: (answer) =>
        answer.headers.has(HEAD_SIZE_HEADER)
          ? decoding(messages.HEADS, MAX_MESSAGE_SIZE + (MAX_SHARE_NUMBER + 1) * size)(answer)
          : decoding(messages.SHARE_LIST)(answer),
    }, signal);
    if (!Array.isArray(listed)) {
      return new Map([...listed].map(([number, head]) => [number, head.subarray(0, size)]));
    }
    // Python's server gives only the numbers.
    const heads = await Promise.all(listed.map(async (shareNumber) => {
      const share = { kind: "mutable", storageIndex, shareNumber } as const;
      try {
        return [[shareNumber, await this.read(share, 0, new Uint8Array(size), signal)] as const];
      } catch (error) {
        if (isKind(error, "not-found")) return [];
        throw error;
      }
    }));
    return new Map(heads.flat());
  }

  async read(
    share: ShareAddress,
    offset: number,
    into: Uint8Array,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    checkByteCount("the offset", offset);
    // A range cannot be empty, and an empty read still has to find out if the share is there.
    const room = into.length > 0 ? into : new Uint8Array(1);
    const count = await this.#call({
      method: "GET",
      path: pathOf(share),
      headers: [["Range", formatRange({ offset, size: room.length })]],
      statuses: [204, 206],
      take: (answer) => answer.status === 204 ? 0 : readRange(answer, offset, room),
      isRepeatable: true,
      signal,
    });
    return into.subarray(0, count);
  }

  async allocate(
    storageIndex: StorageIndex,
    shareNumbers: readonly number[],
    size: number,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<Allocation> {
    signal?.throwIfAborted();
    checkByteCount("the size of a share", size);
    const upload = randomBytes(UPLOAD_SECRET_SIZE);
    const allocating = this.#call({
      ...post(messages.ALLOCATE.encode({ shareNumbers, size })),
      path: `immutable/${toBase32(storageIndex)}`,
      secrets: { ...lease, upload },
      take: decoding(messages.ALLOCATED),
    }).then(({ alreadyHave, allocated }) => ({
      alreadyHave: new Set(alreadyHave),
      writers: new Map(
        allocated.filter((number) => shareNumbers.includes(number)).map((shareNumber) => {
          const path = pathOf({ kind: "immutable", storageIndex, shareNumber });
          return [shareNumber, this.#writer(path, size, upload)];
        }),
      ),
    }));
    try {
      return await unlessAborted(allocating, signal);
    } catch (error) {
      // Left allocated, these shares would be closed to every uploader for half an hour.
      allocating.then(({ writers }) => writers.forEach((writer) => writer.abort()), () => {});
      throw error;
    }
  }

  async offer(
    storageIndex: StorageIndex,
    shareNumber: number,
    content: Uint8Array,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<boolean> {
    return this.#takesOffers && await this.#call({
      method: "PUT",
      path: pathOf({ kind: "immutable", storageIndex, shareNumber }),
      secrets: lease,
      body: [content],
      statuses: [201, 204, 404, 405],
      take: ({ status }) => {
        this.#takesOffers = status < 400;
        return status === 201;
      },
      isRepeatable: true,
      signal,
    });
  }

  async writeMutable(
    storageIndex: StorageIndex,
    write: MutableWrite,
    signal?: AbortSignal,
  ): Promise<MutableWriteResult> {
    const changes = [...write.changes.values()];
    const isHeld = changes.every(({ writes }) => writes.every((w) => w.data instanceof Uint8Array));
    const copied = changes.reduce((sum, { newLength = 0 }) => sum + newLength, 0);
    return await this.#call({
      ...post(
        isHeld ? messages.MUTABLE_WRITE.encode(write) : streamCbor(messages.writeOnWire(write)),
      ),
      extraSeconds: Math.floor(Math.min(copied / LEAST_COPIED_BYTES_PER_SECOND, DAY_SECONDS)),
      path: `mutable/${toBase32(storageIndex)}/read-test-write`,
      secrets: { ...write.lease, writeEnabler: write.writeEnabler },
      take: decoding(messages.MUTABLE_RESULT, MAX_MUTABLE_ANSWER_SIZE),
      signal,
    });
  }

  addLease(storageIndex: StorageIndex, lease: LeaseSecrets, signal?: AbortSignal): Promise<void> {
    return this.#call({
      method: "PUT",
      path: `lease/${toBase32(storageIndex)}`,
      secrets: lease,
      statuses: [204, 404],
      take() {},
      isRepeatable: true,
      signal,
    });
  }

  adviseCorrupt(share: ShareAddress, reason: string, signal?: AbortSignal): Promise<void> {
    return this.#call({
      ...post(messages.CORRUPTION.encode(reason.slice(0, MAX_REASON_CHARACTERS) || "no reason")),
      path: `${pathOf(share)}/corrupt`,
      statuses: [200, 404],
      take() {},
      signal,
    });
  }

  postBatch(body: Uint8Array, signal: AbortSignal): Promise<Uint8Array | undefined> {
    return this.#call({
      ...post(body),
      path: "batch",
      statuses: [200, 404],
      take: ({ status, body }) => {
        // Another program may have taken the server's place since it was last asked.
        this.takesBatches = status === 200;
        return status === 200 ? body.readAll(MAX_BATCH_ANSWER_SIZE) : undefined;
      },
      isRepeatable: true,
      signal,
    });
  }

  refusalOf(status: number, text?: string): TahoeError {
    let message = `${this.#place} answered ${status}`;
    if (text !== undefined) {
      const words = quotable(utf8(text.slice(0, MAX_QUOTED_CHARACTERS)));
      // A word that long could be one of our secrets, echoed.
      message += `: ${words.replace(/[\w+/=]{32,}/g, "...")}`;
    }
    return new TahoeError(kindOf(status), message);
  }

  /** The protocol has no close: the write that fills the last gap stores the share, and gets 201. */
  #writer(path: string, size: number, upload: Uint8Array): ShareWriter {
    const common = { secrets: { upload }, isRepeatable: true };
    let isStored = false;
    return {
      write: async (offset, parts, signal) => {
        const span = { offset, size: totalLength(parts) };
        checkByteCount("the offset", offset);
        checkAtMost("the end of a write", offset + span.size, size);
        if (span.size === 0) return;
        await this.#call({
          ...common,
          method: "PATCH",
          path,
          headers: [["Content-Range", formatContentRange(span)]],
          body: parts,
          statuses: [200, 201],
          take: ({ status }) => void (isStored ||= status === 201),
          signal,
        });
      },
      close: () => {
        const reason = `${this.#place} has not had every byte of the share`;
        return isStored ? Promise.resolve() : Promise.reject(new TahoeError("conflict", reason));
      },
      abort: async () => {
        if (isStored) return;
        const late = new AbortController();
        using watchdog = new Watchdog(() => late.abort());
        watchdog.allow(ABORT_MILLISECONDS);
        await this.#call({
          ...common,
          method: "PUT",
          path: `${path}/abort`,
          statuses: [200],
          take() {},
          isUrgent: true,
          signal: late.signal,
        }).catch(() => {});
      },
    };
  }

  /** Callers ask every server and cancel the slowest. That should not cost a connection each time. */
  async #callWithGrace<Result>(call: Call<Result>, signal?: AbortSignal): Promise<Result> {
    signal?.throwIfAborted();
    const late = new AbortController();
    const grace = new Watchdog(() => late.abort());
    const listening = onAbort(signal, () => grace.allow(CANCEL_GRACE_MILLISECONDS));
    const answer = this.#call({ ...call, signal: late.signal })
      .finally(() => [grace, listening].forEach((resource) => resource[Symbol.dispose]()));
    return await unlessAborted(answer, signal);
  }

  async #call<Result>(call: Call<Result>): Promise<Result> {
    const { method, path, secrets = {}, body, extraSeconds, statuses, take } = call;
    const headers = [...this.#headers, ...secretHeaders(secrets), ...call.headers ?? []];
    // A refusal is returned, not thrown, as the connection is still good after it.
    const outcome = await this.#pool.ask<Result | TahoeError>(
      { method, target: `${ROOT}/${path}`, headers, body, extraSeconds },
      async (answer) =>
        statuses.includes(answer.status) ? await take(answer) : await this.#refusal(answer),
      call,
    );
    if (outcome instanceof TahoeError) throw outcome;
    return outcome;
  }

  async #refusal({ status, headers, body }: Answer): Promise<TahoeError> {
    if (mediaTypeOf(headers) !== "text/plain") return this.refusalOf(status);
    return this.refusalOf(status, textOf(await body.read(new Uint8Array(MAX_QUOTED_CHARACTERS))));
  }
}

function pathOf({ kind, storageIndex, shareNumber }: ShareAddress): string {
  return `${kind}/${toBase32(storageIndex)}/${shareNumber}`;
}

function query<Result>(path: string, codec: messages.Codec<Result>): Call<Result> {
  return { method: "GET", path, statuses: [200], take: decoding(codec), isRepeatable: true };
}

function post(message: Uint8Array | StreamedBody): Omit<Call<unknown>, "path" | "take"> {
  const headers: HeaderList = [["Content-Type", CBOR_TYPE]];
  const body = message instanceof Uint8Array ? [message] : message;
  return { method: "POST", headers, body, statuses: [200], isRepeatable: false };
}

function decoding<Result>(
  codec: messages.Codec<Result>,
  limit = MAX_MESSAGE_SIZE,
): (answer: Answer) => Promise<Result> {
  return async ({ body }) => codec.decode(await body.readAll(limit));
}

async function readRange(answer: Answer, offset: number, into: Uint8Array): Promise<number> {
  const span = parseContentRange(headerOf(answer.headers, "content-range"));
  if (span?.offset !== offset || span.size > into.length) {
    throw badHttp("it holds another range than was asked for");
  }
  const { length } = await answer.body.read(into.subarray(0, span.size));
  if (length < span.size || await answer.body.hasMore()) {
    throw badHttp("its body is not as long as its range");
  }
  return length;
}
