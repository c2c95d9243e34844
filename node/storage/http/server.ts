// The server's end of the HTTP storage protocol. See docs/internals/protocols.md.

import { fromBase32, toBase32 } from "../../../core/base32.ts";
import { equalBytes } from "../../../base/bytes.ts";
import { systemClock } from "../../../base/clock.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import type { Log } from "../../../base/log.ts";
import { borrowBuffer } from "../../net/buffers.ts";
import { headerOf, mediaTypeOf } from "../../net/http/head.ts";
import {
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  textResponse,
} from "../../net/http/server.ts";
import { MAX_HELD_WRITE_SIZE, MAX_HELD_WRITES_SIZE, MAX_MESSAGE_SIZE } from "../../net/limits.ts";
import { checkAtMost } from "../limits.ts";
import type { DiskShareWriter, DiskStore } from "../disk/store.ts";
import { MAX_OFFER_SIZE, type ShareAddress, type ShareKind } from "../storage.ts";
import { formatExpiry } from "../announced_expiry.ts";
import type { Admission } from "./admission.ts";
import {
  BATCH_HEADER,
  BYTES_TYPE,
  CBOR_TYPE,
  DAMAGED_HEADER,
  EXPIRY_HEADER,
  formatContentRange,
  HEAD_SIZE_HEADER,
  parseContentRange,
  parseRange,
  ROOT,
  secretsIn,
} from "./headers.ts";
import { MAX_BATCH_REQUEST_SIZE } from "./batch.ts";
import { serveBatch } from "./batch_server.ts";
import { stageCbor } from "./large_write.ts";
import * as messages from "./messages.ts";

const PATH = new RegExp(
  String.raw`^${ROOT}/([a-z]+)(?:/([a-z2-7]{26})(?:/(\d{1,9}))?(/[a-z-]+)?)?(?:\?.*)?$`,
);
const ACCEPTS_CBOR = /application\/(?:cbor|\*)|\*\/\*/i;

export interface StorageHandlerOptions {
  readonly store: DiskStore;
  readonly admission: Admission;
  readonly log: Log;
}

/** The parts of `share` that its path does not give mean nothing. */
type Action = (request: HttpRequest, share: ShareAddress) => Promise<HttpResponse>;

export function storageHandler({ store, admission, log }: StorageHandlerOptions): HttpHandler {
  const routes = new StorageService(store, log).routes;
  return async (request) => {
    const { headers } = request;
    if (!admission.admits(request)) {
      log("debug", "refused a storage request with a wrong swissnum");
      return { ...textResponse(401, "the swissnum is wrong"), hangsUp: true };
    }
    const [, area, index, number, verb = ""] = PATH.exec(request.target) ?? [];
    const storageIndex = fromBase32(index ?? "", KEY_SIZE) as StorageIndex;
    const route = routes.get(`${area}${index ? "/INDEX" : ""}${number ? "/N" : ""}${verb}`);
    if (!route || (index && !storageIndex)) return textResponse(404, "there is no such route");
    const action = route[request.method === "HEAD" ? "GET" : request.method];
    if (!action) return { status: 405, headers: [["Allow", Object.keys(route).join(", ")]] };

    // A share's own bytes are of no particular type, and Python asks for them as CBOR too.
    if (!number && !ACCEPTS_CBOR.test(headers.get("accept")?.join() ?? CBOR_TYPE)) {
      return textResponse(406, `answers are in ${CBOR_TYPE}`);
    }
    if (request.method === "POST" && (mediaTypeOf(headers) ?? CBOR_TYPE) !== CBOR_TYPE) {
      return textResponse(415, `the body should be in ${CBOR_TYPE}`);
    }
    const share = { kind: area as ShareKind, storageIndex, shareNumber: Number(number) };
    return await action(request, share);
  };
}

interface OpenUpload {
  readonly writer: DiskShareWriter;
  readonly secret: Uint8Array;
  /** The lease's renew secret, which only the same gateway has. */
  readonly owner: Uint8Array;
  connections: HttpRequest["connection"][];
}

class StorageService {
  readonly routes: ReadonlyMap<string, Partial<Record<string, Action>>> = new Map(Object.entries({
    "version": { GET: this.#version.bind(this) },
    "batch": { POST: this.#batch.bind(this) },
    "lease/INDEX": { PUT: this.#addLease.bind(this) },
    "immutable/INDEX": { POST: this.#allocate.bind(this) },
    "immutable/INDEX/shares": { GET: this.#list.bind(this) },
    "immutable/INDEX/N": {
      GET: this.#read.bind(this),
      PATCH: this.#write.bind(this),
      PUT: this.#offer.bind(this),
    },
    "immutable/INDEX/N/abort": { PUT: this.#abort.bind(this) },
    "immutable/INDEX/N/corrupt": { POST: this.#advise.bind(this) },
    "mutable/INDEX/shares": { GET: this.#list.bind(this) },
    "mutable/INDEX/read-test-write": { POST: this.#writeMutable.bind(this) },
    "mutable/INDEX/N": { GET: this.#read.bind(this) },
    "mutable/INDEX/N/corrupt": { POST: this.#advise.bind(this) },
  }));
  readonly #store: DiskStore;
  readonly #log: Log;
  /** An entry goes when its upload ends, which the store sees to if the client never does. */
  readonly #uploads = new Map<string, OpenUpload>();
  #heldBytes = 0;

  constructor(store: DiskStore, log: Log) {
    this.#store = store;
    this.#log = log;
  }

  async #version({ headers }: HttpRequest): Promise<HttpResponse> {
    secretsIn(headers);
    const version = await this.#store.version();
    const response = cborResponse(messages.VERSION.encode(version));
    const expiry = version.expiry ? [[EXPIRY_HEADER, formatExpiry(version.expiry)] as const] : [];
    return { ...response, headers: [...response.headers!, [BATCH_HEADER, "1"], ...expiry] };
  }

  async #batch({ body }: HttpRequest): Promise<HttpResponse> {
    const request = await body.readAll(MAX_BATCH_REQUEST_SIZE);
    return cborResponse(await serveBatch(this.#store, request, systemClock, this.#log));
  }

  async #list({ headers }: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    secretsIn(headers);
    if (share.kind === "immutable") {
      const { held, damaged } = await this.#store.listImmutable(share.storageIndex);
      const response = cborResponse(messages.SHARE_LIST.encode(held));
      if (damaged.length === 0) return response;
      return { ...response, headers: [...response.headers!, [DAMAGED_HEADER, damaged.join()]] };
    }
    const size = headerOf(headers, HEAD_SIZE_HEADER);
    if (size !== undefined) {
      if (!/^\d{1,9}$/.test(size)) return textResponse(400, "the head size is not a number");
      const heads = await this.#store.readHeads(share.storageIndex, Number(size));
      const response = cborResponse(messages.HEADS.encode(heads));
      return { ...response, headers: [...response.headers!, [HEAD_SIZE_HEADER, size]] };
    }
    const shareNumbers = await this.#store.listShares(share.kind, share.storageIndex);
    return cborResponse(messages.SHARE_LIST.encode(shareNumbers));
  }

  async #read({ headers }: HttpRequest, address: ShareAddress): Promise<HttpResponse> {
    secretsIn(headers);
    const range = headerOf(headers, "range");
    const wanted = range === undefined ? { offset: 0, size: Infinity } : parseRange(range);
    if (!wanted) return textResponse(416, "Range should be bytes=FIRST-LAST");
    // Python's client looks at the type before the status.
    const type = ["Content-Type", BYTES_TYPE] as const;
    const share = await this.#store.openShare(address).catch((error) => {
      if (!isKind(error, "not-found")) throw error;
    });
    if (!share) return { status: 404, headers: [type] };
    if (range === undefined) return { status: 200, headers: [type], body: share };

    const { offset } = wanted;
    const size = Math.min(wanted.size, share.length - offset);
    if (size <= 0) {
      share[Symbol.dispose]();
      return { status: 204, headers: [type] };
    }
    return {
      status: 206,
      headers: [type, ["Content-Range", formatContentRange({ offset, size })]],
      body: { ...share, length: size, read: (at, into) => share.read(offset + at, into) },
    };
  }

  async #allocate(request: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    const { headers, body, connection } = request;
    const { upload: secret, ...lease } = secretsIn(headers, "renew", "cancel", "upload");
    const { shareNumbers, size } = messages.ALLOCATE.decode(await body.readAll(MAX_MESSAGE_SIZE));
    // A gateway that was killed would otherwise be kept out by its own upload until that times out.
    for (const shareNumber of shareNumbers) {
      const old = this.#uploads.get(keyOf({ ...share, shareNumber }));
      if (!old || old.connections.some(({ isOpen }) => isOpen)) continue;
      if (equalBytes(old.owner, lease.renew)) await old.writer.abort();
    }
    const { alreadyHave, writers } = await this.#store
      .allocate(share.storageIndex, shareNumbers, size, lease);
    for (const [shareNumber, writer] of writers) {
      const key = keyOf({ ...share, shareNumber });
      this.#uploads.set(key, { writer, secret, owner: lease.renew, connections: [connection] });
      writer.ended.then(() => this.#uploads.delete(key));
    }
    const answer = { alreadyHave: [...alreadyHave], allocated: [...writers.keys()] };
    return cborResponse(messages.ALLOCATED.encode(answer));
  }

  async #write(request: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    const writer = this.#writerFor(request, share);
    const span = parseContentRange(headerOf(request.headers, "content-range"));
    if (!span) return textResponse(416, "Content-Range should be bytes FIRST-LAST/*");
    if (!writer) throw noUpload();
    const end = span.offset + span.size;
    checkAtMost("the end of the write", end, writer.size);

    const { body } = request;
    if ((body.length ?? span.size) !== span.size) throw wrongLength();
    {
      using buffer = borrowBuffer();
      for (let at = span.offset; at < end;) {
        const room = buffer.bytes.subarray(0, end - at);
        if ((await body.read(room)).length < room.length) throw wrongLength();
        if (at + room.length === end && await body.hasMore()) throw wrongLength();
        await writer.write(at, [room]);
        at += room.length;
      }
    }
    const missing = writer.missing();
    // 201 says that the share is durable, so it waits for the sync.
    if (missing.length === 0) await writer.close();
    return cborResponse(messages.encodeMissing(missing), missing.length === 0 ? 201 : 200);
  }

  async #offer({ headers, body }: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    const lease = secretsIn(headers, "renew", "cancel");
    const content = await body.readAll(MAX_OFFER_SIZE);
    const isStored = await this.#store.offer(share.storageIndex, share.shareNumber, content, lease);
    return { status: isStored ? 201 : 204 };
  }

  async #abort(request: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    const writer = this.#writerFor(request, share);
    if (writer) return await writer.abort().then(() => ({ status: 200 }));
    if (await this.#holds(share)) return textResponse(405, "the share is complete");
    throw noUpload();
  }

  async #writeMutable({ headers, body }: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    const { writeEnabler, ...lease } = secretsIn(headers, "renew", "cancel", "writeEnabler");
    let held = 0;
    const hold = (count: number): void => {
      held += count;
      if ((this.#heldBytes += count) <= MAX_HELD_WRITES_SIZE) return;
      throw new TahoeError("unreachable", "the server is busy with other mutable writes");
    };
    const isLarge = (body.length ?? Infinity) > MAX_HELD_WRITE_SIZE;
    await using staging = isLarge ? await this.#store.stage(share.storageIndex) : undefined;
    try {
      const parts = staging && await stageCbor(body, staging.add.bind(staging), hold);
      const message = parts
        ? messages.decodeStagedWrite(parts.rest, parts.staged)
        : messages.MUTABLE_WRITE.decode(await body.readAll(MAX_HELD_WRITE_SIZE, hold));
      const write = { ...message, writeEnabler, lease };
      const result = await this.#store.writeMutable(share.storageIndex, write);
      return cborResponse(messages.MUTABLE_RESULT.encode(result));
    } finally {
      this.#heldBytes -= held;
    }
  }

  async #addLease({ headers }: HttpRequest, { storageIndex }: ShareAddress): Promise<HttpResponse> {
    await this.#store.addLease(storageIndex, secretsIn(headers, "renew", "cancel"));
    for (const kind of ["immutable", "mutable"] as const) {
      if ((await this.#store.listShares(kind, storageIndex)).length > 0) return { status: 204 };
    }
    return textResponse(404, "the server has no share of that file");
  }

  async #advise({ headers, body }: HttpRequest, share: ShareAddress): Promise<HttpResponse> {
    secretsIn(headers);
    const reason = messages.CORRUPTION.decode(await body.readAll(MAX_MESSAGE_SIZE));
    await this.#store.adviseCorrupt(share, reason);
    return await this.#holds(share) ? { status: 200 } : textResponse(404, "there is no such share");
  }

  #writerFor(
    { headers, connection }: HttpRequest,
    share: ShareAddress,
  ): DiskShareWriter | undefined {
    const { upload: secret } = secretsIn(headers, "upload");
    const upload = this.#uploads.get(keyOf(share));
    if (!upload) return undefined;
    if (!equalBytes(upload.secret, secret)) {
      throw new TahoeError("unauthorized", "the upload secret is wrong");
    }
    const others = upload.connections.filter((other) => other.isOpen && other !== connection);
    upload.connections = [...others, connection];
    return upload.writer;
  }

  async #holds({ kind, storageIndex, shareNumber }: ShareAddress): Promise<boolean> {
    return (await this.#store.listShares(kind, storageIndex)).includes(shareNumber);
  }
}

function keyOf({ storageIndex, shareNumber }: ShareAddress): string {
  return `${toBase32(storageIndex)}/${shareNumber}`;
}

function cborResponse(body: Uint8Array, status = 200): HttpResponse {
  return { status, headers: [["Content-Type", CBOR_TYPE]], body };
}

function noUpload(): TahoeError {
  return new TahoeError("not-found", "that share is not being uploaded");
}

function wrongLength(): TahoeError {
  return new TahoeError("malformed", "the body is not as long as Content-Range says");
}
