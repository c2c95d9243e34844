// What an introducer does: keep each node's latest announcement, and pass it to subscribers.

import type { Clock } from "../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { isSame, type NodeAnnouncement, type Signed, supersedes, verify } from "./announcement.ts";
import { BATCH_SIZE, MAX_ANNOUNCEMENTS, MAX_ANNOUNCEMENTS_PER_CONNECTION } from "./limits.ts";
import { MAX_NAME_LENGTH, MAX_SUBSCRIPTIONS, MAX_SUBSCRIPTIONS_PER_CONNECTION } from "./limits.ts";

/** One connection to the introducer. It is the same object for all of that connection's calls. */
export interface Client {
  onDisconnect(action: () => void): void;
}

export interface PublishedAnnouncement extends NodeAnnouncement {
  readonly signed: Signed;
  readonly postedAt: number;
}

export interface Subscriber {
  readonly service: string;
  readonly nickname: string;
  readonly version: string;
  readonly tubId: string;
  readonly address: string;
}

export type Deliver = (batch: readonly Signed[]) => Promise<unknown>;

interface Subscription {
  readonly subscriber: Subscriber & { readonly subscribedAt: number };
  readonly deliver: Deliver;
  /** Slots, not announcements: a subscriber that is slow gets only the latest of each. */
  readonly unsent: Set<string>;
  sending?: Promise<void>;
}

interface Account {
  readonly slots: Set<string>;
  readonly subscriptions: Set<Subscription>;
}

export class Board {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #capacity: number;
  /** By slot: a node and a service. */
  readonly #posted = new Map<string, PublishedAnnouncement>();
  /** The slots of nodes that have hung up, longest ago first. They give way when the board is full. */
  readonly #abandoned = new Set<string>();
  readonly #owners = new Map<string, Account>();
  readonly #subscriptions = new Set<Subscription>();
  readonly #accounts = new WeakMap<Client, Account>();

  constructor(options: { clock: Clock; log: Log; capacity?: number }) {
    this.#clock = options.clock;
    this.#log = options.log;
    this.#capacity = options.capacity ?? MAX_ANNOUNCEMENTS;
  }

  get announcements(): PublishedAnnouncement[] {
    return [...this.#posted.values()];
  }

  get subscribers(): Subscription["subscriber"][] {
    return [...this.#subscriptions].map(({ subscriber }) => subscriber);
  }

  /** One that is no newer than the one held is passed over without an error, as in Python. */
  publish(client: Client, value: unknown): void {
    const heard = verify(value);
    const slot = `${heard.nodeId} ${heard.service}`;
    const held = this.#posted.get(slot);
    const isNews = supersedes(heard, held);
    // The same one again is a node that has reconnected.
    if (!isNews && !isSame(heard, held!)) return;
    const account = this.#accountOf(client);
    if (!account.slots.has(slot) && account.slots.size >= MAX_ANNOUNCEMENTS_PER_CONNECTION) {
      throw tooMany(`${MAX_ANNOUNCEMENTS_PER_CONNECTION} announcements from one connection`);
    }
    if (!held) this.#makeRoom();
    account.slots.add(slot);
    this.#owners.set(slot, account);
    this.#abandoned.delete(slot);
    if (!isNews) return;

    this.#posted.set(slot, { ...heard, postedAt: this.#clock.now() });
    this.#log(held ? "debug" : "info", `${heard.nodeId.slice(0, 11)} announced ${heard.service}`);
    for (const subscription of this.#subscriptions) {
      if (subscription.subscriber.service !== heard.service) continue;
      subscription.unsent.add(slot);
      this.#send(subscription);
    }
  }

  /** Resolves once the subscriber has had what is on the board now. */
  subscribe(client: Client, subscriber: Subscriber, deliver: Deliver): Promise<void> {
    const account = this.#accountOf(client);
    if (account.subscriptions.size >= MAX_SUBSCRIPTIONS_PER_CONNECTION) {
      // The protocol has no way to unsubscribe, so the oldest is taken to be over.
      const [oldest] = account.subscriptions;
      this.#end(account, oldest);
    }
    if (this.#subscriptions.size >= MAX_SUBSCRIPTIONS) {
      throw tooMany(`${MAX_SUBSCRIPTIONS} subscriptions`);
    }
    const subscription: Subscription = {
      subscriber: {
        ...subscriber,
        nickname: subscriber.nickname.slice(0, MAX_NAME_LENGTH),
        version: subscriber.version.slice(0, MAX_NAME_LENGTH),
        subscribedAt: this.#clock.now(),
      },
      deliver,
      unsent: new Set(),
    };
    for (const [slot, { service }] of this.#posted) {
      if (service === subscriber.service) subscription.unsent.add(slot);
    }
    account.subscriptions.add(subscription);
    this.#subscriptions.add(subscription);
    return this.#send(subscription);
  }

  #send(subscription: Subscription): Promise<void> {
    return subscription.sending ??= this.#drain(subscription);
  }

  async #drain(subscription: Subscription): Promise<void> {
    const { unsent, deliver, subscriber } = subscription;
    // Lets `sending` be set first, and what arrived together go together.
    await undefined;
    while (unsent.size > 0) {
      const slots = [...unsent.values().take(BATCH_SIZE)];
      for (const slot of slots) unsent.delete(slot);
      try {
        await deliver(slots.flatMap((slot) => {
          const posted = this.#posted.get(slot);
          return posted ? [posted.signed] : [];
        }));
      } catch (error) {
        this.#log("debug", `subscriber ${subscriber.tubId} took no batch: ${messageOf(error)}`);
      }
    }
    subscription.sending = undefined;
  }

  #end(account: Account, subscription: Subscription): void {
    subscription.unsent.clear();
    account.subscriptions.delete(subscription);
    this.#subscriptions.delete(subscription);
  }

  #makeRoom(): void {
    if (this.#posted.size < this.#capacity) return;
    const [slot] = this.#abandoned;
    if (slot === undefined) throw tooMany(`${this.#capacity} announcements`);
    this.#abandoned.delete(slot);
    this.#posted.delete(slot);
    for (const { unsent } of this.#subscriptions) unsent.delete(slot);
  }

  #accountOf(client: Client): Account {
    const known = this.#accounts.get(client);
    if (known) return known;
    const account: Account = { slots: new Set(), subscriptions: new Set() };
    this.#accounts.set(client, account);
    client.onDisconnect(() => {
      for (const subscription of account.subscriptions) this.#end(account, subscription);
      for (const slot of account.slots) {
        if (this.#owners.get(slot) !== account) continue;
        this.#owners.delete(slot);
        this.#abandoned.add(slot);
      }
    });
    return account;
  }
}

function tooMany(what: string): TahoeError {
  return new TahoeError("too-large", `the introducer takes at most ${what}`);
}
