// One SFTP session: a reply for each request. The caller sends one request at a time.

import { type ErrorKind, messageOf, TahoeError } from "../../../base/errors.ts";
import { redact } from "../../../core/redact.ts";
import { isCancellation } from "../../transfers/transfer.ts";
import { attributesOf, longNameOf } from "./attributes.ts";
import { denied, parsePath, type Path } from "./places.ts";
import { type Handle, openDirectory, openPath } from "./handles.ts";
import { MAX_DATA_SIZE, MAX_HANDLES, MAX_PACKET_SIZE } from "./limits.ts";
import * as requests from "./requests.ts";
import { attributeFields, type Field, PACKET, packetOf, PacketReader, STATUS } from "./wire.ts";
import type { Client, Writer } from "./writer.ts";

const VERSION = 3;
const EXTENSIONS = {
  "posix-rename@openssh.com": "1",
  "statvfs@openssh.com": "2",
  "fstatvfs@openssh.com": "2",
  "limits@openssh.com": "1",
};
const STATUS_BY_KIND: Partial<Record<ErrorKind, number>> = {
  "not-found": STATUS.noSuchFile,
  forbidden: STATUS.denied,
  malformed: STATUS.badMessage,
  unsupported: STATUS.unsupported,
};
/** What the grid or the disk did, and not the client. */
const LOGGED_KINDS: readonly ErrorKind[] = [
  "unreachable",
  "unhappy",
  "unrecoverable",
  "corrupt",
  "no-space",
  "io",
];
/** A batch of names ends at either. A character may take three bytes, and a name is sent twice. */
const BATCH = { names: 100, characters: 16_384 };
const BLOCK_SIZE = 4096;

type Reply = readonly [type: number, ...fields: Field[]];

const END: Reply = [PACKET.status, STATUS.end, "End of file", ""];

export class Session implements AsyncDisposable {
  readonly #client: Client;
  readonly #handles = new Map<string, Handle>();
  #opened = 0;
  #lastLogged?: string;

  constructor(client: Client) {
    this.#client = client;
  }

  /** `packet` has at least a type and an ID, as those from `packetsIn` do. */
  async answer(packet: Uint8Array): Promise<Uint8Array> {
    const request = new PacketReader(packet);
    if (request.type === PACKET.init) {
      return packetOf(PACKET.version, [VERSION, ...Object.entries(EXTENSIONS).flat()]);
    }
    const id = request.uint32();
    const [type, ...fields] =
      await this.#perform(request).catch((error) => this.#failure(error, request.type)) ??
        [PACKET.status, STATUS.ok, "", ""];
    return packetOf(type, [id, ...fields]);
  }

  /** What the client did not close is thrown away. */
  async [Symbol.asyncDispose](): Promise<void> {
    await using all = new AsyncDisposableStack();
    for (const handle of this.#handles.values()) all.use(handle);
    this.#handles.clear();
  }

  async #perform(request: PacketReader): Promise<Reply | void> {
    const client = this.#client;
    const path = (): Path => parsePath(request.bytes());
    const handle = (): Handle => this.#handleNamed(request.text());
    switch (request.type) {
      case PACKET.open:
        return await this.#open(() => openPath(client, path(), request.uint32()));
      case PACKET.opendir:
        return await this.#open(() => openDirectory(client, path()));
      case PACKET.close:
        return await this.#close(request.text());
      case PACKET.read:
        return await read(handle(), request.uint64(), request.uint32());
      case PACKET.write: {
        const file = handle();
        return await writerOf(file).change((buffer) => {
          const offset = request.uint64();
          return buffer.write(file.appends ? buffer.size : offset, request.bytes());
        });
      }
      case PACKET.readdir:
        return await this.#list(handle());
      case PACKET.stat:
      case PACKET.lstat:
        return [PACKET.attributes, ...attributeFields(await requests.stat(client, path()))];
      case PACKET.fstat:
        return [PACKET.attributes, ...attributeFields(handle().attributes())];
      case PACKET.setstat:
        return await requests.setAttributes(client, path(), request.attributes());
      case PACKET.fsetstat: {
        const [writer, given] = [writerOf(handle()), request.attributes()];
        if (given.size !== undefined) await writer.change((buffer) => buffer.resize(given.size!));
        return writer.note(given);
      }
      case PACKET.remove:
        return await requests.removeFile(client, path());
      case PACKET.mkdir:
        return await requests.makeDirectory(client, path(), request.attributes());
      case PACKET.rmdir:
        return await requests.removeDirectory(client, path());
      case PACKET.rename:
        return await requests.rename(client, path(), path(), false);
      case PACKET.realpath: {
        const real = `/${path().join("/")}`;
        return [PACKET.name, 1, real, real, ...attributeFields({})];
      }
      case PACKET.extended:
        switch (request.text()) {
          case "posix-rename@openssh.com":
            return await requests.rename(client, path(), path(), true);
          case "statvfs@openssh.com":
          case "fstatvfs@openssh.com":
            return this.#space();
          case "limits@openssh.com":
            return figures(MAX_PACKET_SIZE, MAX_DATA_SIZE, MAX_DATA_SIZE, MAX_HANDLES);
        }
    }
    throw new TahoeError("unsupported", "this server does not support that request");
  }

  async #open(open: () => Promise<Handle>): Promise<Reply> {
    if (this.#handles.size >= MAX_HANDLES) {
      throw new TahoeError("too-large", `a session can have at most ${MAX_HANDLES} open handles`);
    }
    const name = String(this.#opened++);
    this.#handles.set(name, await open());
    return [PACKET.handle, name];
  }

  async #close(name: string): Promise<void> {
    await using handle = this.#handleNamed(name);
    this.#handles.delete(name);
    try {
      await handle.writer?.commit();
    } catch (error) {
      // Most clients print only "Failure", and sshfs nothing.
      this.#client.gateway.log("warning", `SFTP did not store a file: ${redact(messageOf(error))}`);
      throw error;
    }
  }

  #handleNamed(name: string): Handle {
    const handle = this.#handles.get(name);
    if (!handle) throw new TahoeError("usage", "that handle is not open");
    return handle;
  }

  async #list({ children }: Handle): Promise<Reply> {
    if (!children) throw denied("the handle is not that of a directory");
    const now = this.#client.gateway.clock.now() / 1000;
    const rows: Promise<Field[]>[] = [];
    for (let length = 0; rows.length < BATCH.names && length < BATCH.characters;) {
      const { done, value } = children.next();
      if (done) break;
      const [name, entry] = value;
      length += name.length;
      // A mutable file that cannot be reached is listed without a size.
      const row = this.#client.tree.stat({ root: entry.target, path: [] }, {
        signal: this.#client.signal,
      }).catch(() => entry).then(({ size }) => {
        const attributes = attributesOf(entry, size);
        return [name, longNameOf(name, attributes, now), ...attributeFields(attributes)];
      });
      rows.push(row);
    }
    return rows.length > 0 ? [PACKET.name, rows.length, ...(await Promise.all(rows)).flat()] : END;
  }

  /** A grid does not know how much it holds, so its size is given as what is free. */
  #space(): Reply {
    const { roster, client: { needed, total } } = this.#client.gateway;
    const raw = roster.servers.filter((server) => server.isConnected)
      .reduce((sum, { version }) => sum + (version?.availableSpace ?? 0), 0);
    const free = Math.floor(raw * needed / total / BLOCK_SIZE);
    const [id, noSetUid, nameLength] = [0, 2, 255];
    const counts = Array<number>(6).fill(free); // Of blocks and of files: all, free and available.
    return figures(BLOCK_SIZE, BLOCK_SIZE, ...counts, id, noSetUid, nameLength);
  }

  #failure(error: unknown, request: number): Reply {
    if (error instanceof TahoeError) {
      const message = redact(error.hint ? `${error.message} (${error.hint})` : error.message);
      // A failed close has its own line, and a client may repeat a request without end.
      const isNews = request !== PACKET.close && message !== this.#lastLogged;
      if (isNews && LOGGED_KINDS.includes(error.kind)) {
        this.#lastLogged = message;
        this.#client.gateway.log("warning", `an SFTP request failed: ${message}`);
      }
      return [PACKET.status, STATUS_BY_KIND[error.kind] ?? STATUS.failure, message, "en"];
    }
    if (!isCancellation(error)) {
      this.#client.gateway.log("error", `an SFTP request failed: ${redact(messageOf(error))}`);
    }
    return [PACKET.status, STATUS.failure, "the gateway failed; its log says why", "en"];
  }
}

async function read({ content }: Handle, offset: number, length: number): Promise<Reply> {
  if (!content) throw denied("the handle was not opened for reading");
  if (offset >= content.size) return END;
  const data = new Uint8Array(Math.min(length, MAX_DATA_SIZE, content.size - offset));
  await content.read(offset, data);
  return [PACKET.data, data];
}

function writerOf({ writer, isReadOnly }: Handle): Writer {
  if (!writer || isReadOnly) throw denied("the handle was not opened for writing");
  return writer;
}

function figures(...values: number[]): Reply {
  return [PACKET.extendedReply, ...values.map(BigInt)];
}
