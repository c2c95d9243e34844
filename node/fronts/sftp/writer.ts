// Files that are open for writing. Nothing reaches the grid until the client closes one.

import { formatCap, isMutable, type MutableCap } from "../../../core/caps.ts";
import type { Link } from "../../../core/directory/listing.ts";
import { isSameTarget } from "../../../core/directory/target.ts";
import { checkMutableSize } from "../../../core/mutable/encoder.ts";
import { TurnsByKey } from "../../../base/turns.ts";
import { setLinks, setMetadata } from "../../files/directory/directory.ts";
import { uploadImmutable } from "../../files/immutable/upload.ts";
import { replaceMutable } from "../../files/mutable/file.ts";
import { attributesOf, FILE_MODE, withAttributes, withoutTime } from "./attributes.ts";
import type { Draft } from "./draft.ts";
import { type Entry, linkAt, type Visit } from "./entries.ts";
import type { Attributes } from "./wire.ts";

/** The open files of all sessions, so that each follows its name when that is moved or removed. */
export class Writers {
  readonly all: Set<Writer> = new Set();
  readonly #turns = new TurnsByKey();

  at(entry: Entry): Writer[] {
    const key = keyOf(entry);
    return [...this.all].filter((writer) => writer.entry && keyOf(writer.entry) === key);
  }

  /** No other task that holds one of `entries` runs meanwhile. */
  holding<Result>(entries: readonly Entry[], task: () => Promise<Result>): Promise<Result> {
    // Always taken in one order, so that two renames cannot wait for each other.
    return [...new Set(entries.map(keyOf))].sort()
      .reduce((inner, key) => () => this.#turns.take(key, inner), task)();
  }
}

export class Writer implements AsyncDisposable {
  readonly visit: Visit;
  readonly draft: Draft;
  /** Where it is linked at close. Nowhere, once that name has been removed or replaced. */
  entry?: Entry;
  readonly #old?: Link;
  #given: Attributes = {};
  #isChanged: boolean;
  #touchedAt: number;
  /** A client may overlook a failed write. What is left must not be stored as if it were whole. */
  #failure?: { readonly error: unknown };

  constructor(visit: Visit, entry: Entry, old: Link | undefined, draft: Draft, isChanged: boolean) {
    this.visit = visit;
    this.entry = entry;
    this.draft = draft;
    this.#old = old;
    this.#isChanged = isChanged;
    this.#touchedAt = visit.context.clock.now();
    visit.writers.all.add(this);
  }

  get attributes(): Attributes {
    const { mode = FILE_MODE, modified } = this.#given;
    const kept = !this.#isChanged && this.#old ? attributesOf(this.#old, true).modified : undefined;
    return {
      size: this.draft.size,
      mode: mode & 0o200 ? FILE_MODE : FILE_MODE & ~0o222,
      modified: modified ?? kept ?? Math.floor(this.#touchedAt / 1000),
    };
  }

  /** If `edit` fails, so does every later change, and the close. */
  async change(edit: (draft: Draft) => void | Promise<void>): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    try {
      await edit(this.draft);
      if (this.#mutable) checkMutableSize(this.draft.size);
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
    this.#isChanged = true;
    this.#touchedAt = this.visit.context.clock.now();
  }

  /** Takes the mode and the time, for the link that it will have. */
  note({ mode = this.#given.mode, modified = this.#given.modified }: Attributes): void {
    this.#given = { mode, modified };
  }

  /** The client has sent all of it, so this goes on if the client leaves. */
  async commit(): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    if (!this.entry) return;
    const { context, stopping: signal } = this.visit;
    const mutable = this.#mutable;
    if (!this.#isChanged) return await this.#updateMetadata();
    if (mutable) {
      const content = new Uint8Array(this.draft.size);
      await this.draft.read(0, content);
      await replaceMutable(context, mutable, content, signal);
      return await this.#updateMetadata();
    }
    const target = await uploadImmutable(context, this.draft.chunks(), signal);
    await this.#atEntry(({ directory, name }) => {
      const link = { target, metadata: withoutTime(this.#old?.metadata ?? {}) };
      const links = [[name, { target, metadata: withAttributes(link, this.#given) }] as const];
      return setLinks(context, directory, links, { replace: "only-files", signal });
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.visit.writers.all.delete(this);
    await this.draft[Symbol.asyncDispose]();
  }

  get #mutable(): MutableCap | undefined {
    const target = this.#old?.target;
    return target && target.format !== "unknown" && isMutable(target) ? target : undefined;
  }

  /** For a link that keeps its target. Setting it also moves its time on. */
  async #updateMetadata(): Promise<void> {
    const { mode, modified } = this.#given;
    if (!this.#isChanged && mode === undefined && modified === undefined) return;
    const { context, stopping: signal } = this.visit;
    await this.#atEntry(async (entry) => {
      const link = await linkAt({ ...this.visit, signal }, entry);
      if (!link || !isSameTarget(link.target, this.#old!.target)) return;
      const kept = this.#isChanged ? { ...link, metadata: withoutTime(link.metadata) } : link;
      const metadata = withAttributes(kept, this.#given);
      await setMetadata(context, entry.directory, entry.name, metadata, signal);
    });
  }

  /** Another session may rename the file while this waits its turn. */
  async #atEntry(task: (entry: Entry) => Promise<void>): Promise<void> {
    while (this.entry) {
      const entry = this.entry;
      await this.visit.writers.holding([entry], async () => {
        if (this.entry !== entry) return;
        await task(entry);
        this.entry = undefined;
      });
    }
  }
}

/** By the cap itself, so that a reader of the directory does not see what is being written. */
export function keyOf({ directory, name }: Entry): string {
  return `${formatCap(directory)}/${name}`;
}
