// Keeps the roster in step with servers.yaml and the introducers, and announces this node's storage.

import type { IntroducerEntry, ServerEntry } from "../../../config/node_config.ts";
import { nextSequenceNumber } from "../../../config/identity/sequence_number.ts";
import { formatFurl } from "../../../core/addresses.ts";
import { equalBytes } from "../../../base/bytes.ts";
import { messageOf } from "../../../base/errors.ts";
import type { NodeKey } from "../../../core/node_key.ts";
import { Turns } from "../../../base/turns.ts";
import type { Roster } from "../roster.ts";
import {
  announcementFrom,
  isSame,
  type NodeAnnouncement,
  serverOf,
  sign,
  type Signed,
} from "./announcement.ts";
import { storageAnnouncement, supersedes } from "./announcement.ts";
import { type ClientOptions, IntroducerClient, type IntroducerStatus } from "./client.ts";

const NONCE_SIZE = 32;
/** Two running copies of one node would otherwise outbid each other for ever. */
const MAX_CATCH_UPS = 4;

export interface DiscoveryOptions extends ClientOptions {
  readonly roster: Pick<Roster, "set" | "remove" | "expect">;
  /** Absent when the node stores no shares. */
  readonly own?: { readonly server: ServerEntry; readonly key: NodeKey };
  readonly randomBytes: (length: number) => Uint8Array;
}

export class Discovery {
  readonly #options: DiscoveryOptions;
  readonly #clients = new Map<string, IntroducerClient>();
  readonly #changes = new Turns();
  #static = new Map<string, ServerEntry>();
  #own: DiscoveryOptions["own"];
  #ours?: NodeAnnouncement & { readonly signed: Signed };
  #catchUps = 0;

  constructor(options: DiscoveryOptions) {
    this.#options = options;
    this.#own = options.own;
  }

  get introducers(): IntroducerStatus[] {
    return [...this.#clients.values()];
  }

  /** The newest that any introducer has shown, even if a static entry overrides it. */
  announcementOf(nodeId: string): NodeAnnouncement | undefined {
    let newest: NodeAnnouncement | undefined;
    for (const { announcements } of this.#clients.values()) {
      const heard = announcements.get(nodeId);
      if (heard && supersedes(heard, newest)) newest = heard;
    }
    return newest;
  }

  /** Replaces them all. A server that is no longer listed falls back on its announcement. */
  setStaticServers(servers: readonly ServerEntry[]): void {
    const before = this.#static;
    this.#static = new Map(servers.map((server) => [server.id, server]));
    for (const id of new Set([...this.#static.keys(), ...before.keys()])) this.#update(id);
  }

  /** Replaces them all. One that is unchanged keeps its connection. */
  setIntroducers(entries: readonly IntroducerEntry[]): Promise<void> {
    return this.#changes.take(async () => {
      if (entries.length > 0 && !this.#ours) await this.#announce();
      const wanted = new Map(entries.map((entry) => [keyOf(entry), entry]));
      const dropped = [...this.#clients].filter(([key]) => !wanted.has(key));
      // First, because a successor may take over the cache file.
      await Promise.all(dropped.map(([, client]) => client.close()));
      for (const [key] of dropped) this.#clients.delete(key);
      for (const [key, entry] of wanted) {
        if (this.#clients.has(key)) continue;
        const client = new IntroducerClient(entry, this.#options, (id) => this.#update(id));
        this.#clients.set(key, client);
        if (this.#ours) client.announce(this.#ours.signed);
        this.#options.roster.expect(client.firstBatch);
      }
      for (const [, { entry, announcements }] of dropped) {
        const forget = () => announcements.forEach((_, id) => this.#update(id));
        // Under a new swissnum it will tell of the same servers, whose transfers should go on.
        const successor = this.#clients.values()
          .find((client) => isSameIntroducer(client.entry, entry));
        if (successor) successor.firstBatch.then(forget);
        else forget();
      }
    });
  }

  /** Announces this node's new FURL, if that is what it is. */
  setOwn(server: ServerEntry): Promise<void> {
    return this.#changes.take(async () => {
      this.#own &&= { ...this.#own, server };
      const announced = this.#ours && formatFurl(serverOf(this.#ours).furl);
      if (announced && announced !== formatFurl(server.furl)) await this.#announce();
    });
  }

  close(): Promise<void> {
    this.#catchUps = MAX_CATCH_UPS;
    return this.setIntroducers([]);
  }

  #update(id: string): void {
    const { roster, log } = this.#options;
    const heard = this.announcementOf(id);
    if (heard) this.#catchUpWith(heard);
    let server = this.#static.get(id);
    try {
      server ??= heard && serverOf(heard);
    } catch (error) {
      log("warning", `cannot use server ${id.slice(3, 11)}: ${messageOf(error)}`);
    }
    if (server) roster.set(server);
    else roster.remove(id);
  }

  // A node that was restored from a backup counts from an old number, and everyone would ignore it.
  #catchUpWith(heard: NodeAnnouncement): void {
    const isAhead = (): boolean => {
      const ours = this.#ours;
      return ours?.nodeId === heard.nodeId && !isSame(ours, heard) && !supersedes(ours, heard);
    };
    if (!isAhead()) return;
    const { log } = this.#options;
    this.#changes.take(async () => {
      if (!isAhead() || this.#catchUps >= MAX_CATCH_UPS) return;
      this.#catchUps++;
      log("warning", "the grid has a later announcement of this node: was it restored or copied?");
      await this.#announce(heard.sequenceNumber);
    }).catch((error) => log("error", messageOf(error)));
  }

  async #announce(floor?: number): Promise<void> {
    const [own, { directory, randomBytes }] = [this.#own, this.#options];
    if (!own) return;
    const sequenceNumber = await nextSequenceNumber(
      directory,
      // The file is behind if the disk took no write.
      floor ?? this.#ours?.sequenceNumber,
    );
    const fields = storageAnnouncement(own.server, sequenceNumber, randomBytes(NONCE_SIZE));
    this.#ours = { ...announcementFrom(own.server.id, fields), signed: sign(fields, own.key) };
    for (const client of this.#clients.values()) client.announce(this.#ours.signed);
  }
}

function isSameIntroducer(a: IntroducerEntry, b: IntroducerEntry): boolean {
  return a.petname === b.petname && equalBytes(a.furl.tubId, b.furl.tubId);
}

function keyOf({ petname, furl }: IntroducerEntry): string {
  return `${formatFurl(furl)} ${petname}`;
}
