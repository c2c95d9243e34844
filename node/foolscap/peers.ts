// A tub's connections: one for each peer, whichever end dialled.

import { toBase32 } from "../../core/base32.ts";
import { randomBytes, writeAll } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { onAbort } from "../../base/cancel.ts";
import { closeQuietly } from "../net/stream.ts";
import { VOCABULARIES } from "./banana.ts";
import { BlockReader, parseBlock } from "./blocks.ts";
import { Connection, type Host, type Opening } from "./connection.ts";
import { MAX_REMEMBERED_PEERS } from "./limits.ts";
import * as negotiation from "./negotiation.ts";
import type { Secured } from "./upgrade.ts";

interface Entry {
  readonly connection: Connection;
  readonly name?: negotiation.ConnectionName;
  readonly peerIncarnation?: string;
}

export class Peers {
  readonly #host: Host;
  readonly #tubId: string;
  readonly #onAttach: (tubId: string, connection: Connection) => void;
  readonly #incarnation = randomBytes(8).toHex();
  readonly #entries = new Map<string, Entry>();
  /** As named by peers that decide, least recent first. */
  readonly #lastConnections = new Map<string, negotiation.ConnectionName>();
  #decisions = 0;

  constructor(host: Host, tubId: string, onAttach: (id: string, connection: Connection) => void) {
    this.#host = host;
    this.#tubId = tubId;
    this.#onAttach = onAttach;
  }

  get(tubId: string): Connection | undefined {
    return this.#entries.get(tubId)?.connection;
  }

  checkSwissnums(): void {
    for (const { connection } of this.#entries.values()) connection.checkSwissnums();
  }

  closeAll(reason: Error): void {
    for (const { connection } of this.#entries.values()) connection.close(reason);
  }

  /** It closes the stream on failure. Losing to another connection is a `conflict`. */
  async negotiate({ stream, peer }: Secured, signal: AbortSignal): Promise<Connection> {
    using _ = onAbort(signal, () => closeQuietly(stream));
    const peerId = toBase32(peer.tubId);
    const decides = this.#tubId > peerId;
    const reader = new BlockReader(stream);
    const attach = (
      { vocabulary, connection: name }: negotiation.Decision,
      peerIncarnation?: string,
      greeting?: Uint8Array,
    ): Connection => {
      signal.throwIfAborted();
      const { unread } = reader;
      const opening = { stream, peer, vocabulary: VOCABULARIES[vocabulary], greeting, unread };
      return this.#attach(peerId, opening, { name, peerIncarnation });
    };
    try {
      if (peerId === this.#tubId) throw new TahoeError("unreachable", "the peer has our own key");
      // The peer's own dialling has just succeeded, and our hello would say that we had given it up.
      if (peer.location && this.get(peerId)) {
        throw new TahoeError("conflict", negotiation.DUPLICATE);
      }
      const last = this.#lastConnections.get(peerId) ?? negotiation.NEVER_CONNECTED;
      const ours = { tubId: this.#tubId, incarnation: this.#incarnation };
      const lastConnection = peer.location && last;
      await writeAll(stream, negotiation.formatHello({ ...ours, lastConnection }));
      const hello = negotiation.parseHello(parseBlock(await reader.lines()), peerId);
      if (!decides) {
        const decision = negotiation.parseDecision(parseBlock(await reader.lines()));
        if (decision.connection) this.#remember(peerId, decision.connection);
        return attach(decision);
      }
      const existing = this.#entries.get(peerId);
      if (existing && !negotiation.supersedes(hello, existing.name!, existing.peerIncarnation)) {
        throw new TahoeError("conflict", negotiation.DUPLICATE);
      }
      const connection = { incarnation: this.#incarnation, number: ++this.#decisions };
      const decision = { vocabulary: hello.vocabulary, connection };
      return attach(decision, hello.incarnation, negotiation.formatDecision(decision));
    } catch (error) {
      if (decides && error instanceof TahoeError) {
        await writeAll(stream, negotiation.formatRefusal(error.message)).catch(() => {});
      }
      closeQuietly(stream);
      throw error;
    }
  }

  #remember(peerId: string, name: negotiation.ConnectionName): void {
    const names = this.#lastConnections;
    const last = names.get(peerId);
    // Decisions on two connections can overtake each other, and the peer keeps the later.
    if (last?.incarnation === name.incarnation && last.number > name.number) {
      throw new TahoeError("conflict", negotiation.DUPLICATE);
    }
    names.delete(peerId);
    names.set(peerId, name);
    if (names.size > MAX_REMEMBERED_PEERS) names.delete(names.keys().next().value!);
  }

  #attach(peerId: string, opening: Opening, rest: Omit<Entry, "connection">): Connection {
    this.get(peerId)?.close(new Error("a new connection replaced it"));
    const connection = new Connection(this.#host, opening);
    this.#entries.set(peerId, { connection, ...rest });
    connection.onDisconnect(() => this.#entries.delete(peerId));
    this.#onAttach(peerId, connection);
    return connection;
  }
}
