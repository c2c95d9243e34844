// Files that are open for writing. Nothing reaches the grid until the client closes one.

import { TurnsByKey } from "../../../base/turns.ts";
import type { Link } from "../../../core/directory/listing.ts";
import { isSameLink } from "../../tree/edits.ts";
import { checkMutableSize } from "../../../core/mutable/encoder.ts";
import type { GatewayFacts, GridTree } from "../../tree/grid_tree.ts";
import type { GridEntry, Place } from "../../tree/place.ts";
import { ConditionFailed } from "../../tree/tree.ts";
import { attributesOf, FILE_MODE, withAttributes, withoutTime } from "./attributes.ts";
import type { WriteBuffer } from "./write_buffer.ts";
import { type Home, lookAgain } from "./places.ts";
import type { Attributes } from "./wire.ts";

/** What all sessions of one server share. */
export interface Services {
  readonly gateway: GatewayFacts;
  readonly tree: GridTree;
  readonly writers: Writers;
  /** Fires when the node stops. */
  readonly stopping: AbortSignal;
}

/** What one session works with. Its identity tells that session's open files from others'. */
export type Client = Services & Home;

/** The open files of all sessions, so that each follows its name when that is moved or removed. */
export class Writers {
  readonly all: Set<Writer> = new Set();
  readonly #turns = new TurnsByKey();

  /** By the directory's own cap, so that its readers do not see what is being written. */
  at({ key }: Place): Writer[] {
    return [...this.all].filter((writer) => writer.place?.key === key);
  }

  /** No other task that holds one of `places` runs meanwhile. */
  holding<Result>(places: readonly Place[], task: () => Promise<Result>): Promise<Result> {
    // Always taken in one order, so that two renames cannot wait for each other.
    return [...new Set(places.map(({ key }) => key))].sort()
      .reduce((inner, key) => () => this.#turns.take(key, inner), task)();
  }
}

export class Writer implements AsyncDisposable {
  readonly client: Client;
  readonly buffer: WriteBuffer;
  /** Where it is linked at close. Nowhere, once that name has been removed or replaced. */
  place?: Place;
  readonly #old?: GridEntry;
  #given: Attributes = {};
  #isChanged: boolean;
  #touchedAt: number;
  /** A client may overlook a failed write. What is left must not be stored as if it were whole. */
  #failure?: { readonly error: unknown };

  constructor(client: Client, place: Place, buffer: WriteBuffer, isChanged: boolean) {
    this.client = client;
    this.place = place;
    this.buffer = buffer;
    this.#old = place.entry;
    this.#isChanged = isChanged;
    this.#touchedAt = client.gateway.clock.now();
    client.writers.all.add(this);
  }

  get attributes(): Attributes {
    const { mode = FILE_MODE, modified } = this.#given;
    const kept = !this.#isChanged && this.#old ? attributesOf(this.#old).modified : undefined;
    return {
      size: this.buffer.size,
      mode: mode & 0o200 ? FILE_MODE : FILE_MODE & ~0o222,
      modified: modified ?? kept ?? Math.floor(this.#touchedAt / 1000),
    };
  }

  /** If `edit` fails, so does every later change, and the close. */
  async change(edit: (buffer: WriteBuffer) => void | Promise<void>): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    try {
      await edit(this.buffer);
      if (this.#old?.target.format === "SDMF") checkMutableSize(this.buffer.size);
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
    this.#isChanged = true;
    this.#touchedAt = this.client.gateway.clock.now();
  }

  /** Takes the mode and the time, for the link that it will have. */
  note({ mode = this.#given.mode, modified = this.#given.modified }: Attributes): void {
    this.#given = { mode, modified };
  }

  /** The client has sent all of it, so this goes on if the client leaves. */
  async commit(): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    if (!this.place) return;
    const { tree, stopping: signal } = this.client;
    if (!this.#isChanged) return await this.#updateMetadata();
    if (this.#old?.isMutable) {
      await this.#changeInPlace(this.#old);
      return await this.#updateMetadata();
    }
    const { target } = await tree.write(undefined, this.buffer.chunks(), { signal });
    const link = { target, metadata: withoutTime(this.#old?.metadata ?? {}) };
    await this.#atPlace(({ parent, name }) => {
      const metadata = withAttributes(link, this.#given);
      return tree.link(parent!.unread(name), { target, metadata }, {
        replace: "only-files",
        signal,
      });
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.client.writers.all.delete(this);
    await this.buffer[Symbol.asyncDispose]();
  }

  /** Of an MDMF file only what was written is sent, unless another writer has changed the rest. */
  async #changeInPlace({ target }: GridEntry): Promise<void> {
    const { tree, stopping: signal } = this.client;
    const [file, { change }] = [{ root: target, path: [] }, this.buffer];
    if (change && target.format === "MDMF") {
      const options = { offset: change.start, ifMatch: [change.oldTag], signal };
      try {
        return void await tree.write(file, this.buffer.chunks(change.start, change.end), options);
      } catch (error) {
        if (!(error instanceof ConditionFailed)) throw error;
      }
    }
    await tree.write(file, this.buffer.chunks(), { signal });
  }

  /** For a link that keeps its target. Setting it also moves its time on. */
  async #updateMetadata(): Promise<void> {
    const { mode, modified } = this.#given;
    if (!this.#isChanged && mode === undefined && modified === undefined) return;
    const { tree, stopping: signal } = this.client;
    const change = (link: Link) => {
      if (!isSameLink(link, this.#old!)) return undefined;
      const kept = this.#isChanged ? { ...link, metadata: withoutTime(link.metadata) } : link;
      return withAttributes(kept, this.#given);
    };
    await this.#atPlace(async (place) => {
      const now = await lookAgain({ ...this.client, signal }, place);
      if (now.link && change(now.link)) await tree.setMetadata(now, change, { signal });
    });
  }

  /** Another session may rename the file while this waits its turn. */
  async #atPlace(task: (place: Place) => Promise<void>): Promise<void> {
    while (this.place) {
      const place = this.place;
      await this.client.writers.holding([place], async () => {
        if (this.place !== place) return;
        await task(place);
        this.place = undefined;
      });
    }
  }
}
