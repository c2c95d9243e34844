// A gateway's declared directories. One is created before its first use, if it is certain that it
// never existed. docs/internals/directories.md has the reasons.

import { BackgroundJob } from "../../../base/background_job.ts";
import { sleep } from "../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { DeclaredDirectory } from "../../../config/node_config.ts";
import { toBase32 } from "../../../core/base32.ts";
import type { MutableCap } from "../../../core/caps.ts";
import type { Server } from "../../grid/server.ts";
import type { Context, FirstUse } from "../context.ts";
import { backOff } from "../mutable/file.ts";
import { WriteConflict } from "../mutable/replacement.ts";
import { advanceCreation, isCreated } from "./creation.ts";
import { spreadMark } from "./mark.ts";
import { lookFor, unheardOf } from "./sighting.ts";

const MARK_INTERVAL_MILLISECONDS = 3_600_000;
/** A server that has come back may have been emptied, and need the mark again. */
const WATCH_MILLISECONDS = 15_000;
const POLL_MILLISECONDS = 250;
/** Two are needed, and more after a conflict or a failure. */
const MAX_WRITES = 10;
const NAMES_SHOWN = 3;

export interface DirectoriesOptions {
  /** The storage indexes, in base32, of those that this gateway has seen. */
  readonly seen: Iterable<string>;
  readonly saveSeen: (seen: ReadonlySet<string>) => Promise<void>;
  /** The names of those that are not connected, and so may have more servers to tell of. */
  readonly absentIntroducers: () => string[];
  /** For so long after the start, a first use waits for the rest of the grid. */
  readonly patienceMilliseconds: number;
}

/** The whole grid has answered that it is not there, and this gateway may only read it. */
export class NotCreatedYet extends TahoeError {
  constructor(name: string) {
    super("unrecoverable", `the directory "${name}" has not been created yet`, {
      hint: "this gateway may only read it; use it once through a gateway that may write it",
    });
  }
}

/** As a job, it takes note of those that others have created, and keeps their marks on every server. */
export class DeclaredDirectories extends BackgroundJob implements FirstUse {
  readonly #context: Context;
  readonly #options: DirectoriesOptions;
  readonly #seen: Set<string>;
  readonly #patientUntil: number;
  readonly #stopped = new AbortController();
  /** By storage index, like `#preparing`. */
  #directories = new Map<string, DeclaredDirectory>();
  readonly #preparing = new Map<string, Promise<void>>();
  #saving: Promise<void> = Promise.resolve();
  #lastRun?: { readonly at: number; readonly changes: number };

  constructor(context: Context, options: DirectoriesOptions) {
    super("the care of declared directories", context);
    this.#context = context;
    this.#options = options;
    this.#seen = new Set(options.seen);
    this.#patientUntil = context.clock.monotonic() + options.patienceMilliseconds;
  }

  get all(): DeclaredDirectory[] {
    return [...this.#directories.values()];
  }

  /** Replaces them all. */
  declare(directories: readonly DeclaredDirectory[]): void {
    this.#directories = new Map(directories.map((each) => [indexOf(each.cap), each]));
    this.#lastRun = undefined;
    this.wake();
  }

  nameOf(cap: MutableCap): string | undefined {
    return this.#directories.get(indexOf(cap))?.name;
  }

  adviceOnLoss(cap: MutableCap, answered: readonly Server[]): string | undefined {
    const directory = this.#directories.get(indexOf(cap));
    if (!directory) return;
    const doubt = this.#doubtIn(unheardOf(this.#context, directory, answered), answered.length);
    const remedy = doubt
      ? `it may be only out of reach, since ${doubt}`
      : "bring its shares back, or declare a directory of another name to start afresh";
    return `the directory "${directory.name}" has existed, and is never created again: ${remedy}`;
  }

  /** Whether its first use here is still to come, which may create it. */
  isUnseen(cap: MutableCap): boolean {
    return !!this.#directories.get(indexOf(cap))?.servers && !this.#seen.has(indexOf(cap));
  }

  beforeUse(cap: MutableCap): Promise<void> | undefined {
    if (this.#directories.size === 0) return;
    const index = indexOf(cap);
    const directory = this.#directories.get(index);
    if (!directory?.servers || this.#seen.has(index)) return;
    if (!this.#preparing.has(index)) {
      const preparing = this.#establish(directory).finally(() => this.#preparing.delete(index));
      this.#preparing.set(index, preparing);
    }
    return this.#preparing.get(index);
  }

  /** Takes note of the unseen ones that exist. It creates none. */
  async lookUp(signal: AbortSignal): Promise<void> {
    for (const directory of this.all.filter(({ cap }) => this.isUnseen(cap))) {
      signal.throwIfAborted();
      if ((await lookFor(this.#context, directory)).hasExisted) await this.#remember(directory);
    }
  }

  override stop(): Promise<void> {
    this.#stopped.abort();
    return super.stop();
  }

  protected override nextDelay(): number {
    return this.#directories.size > 0 ? WATCH_MILLISECONDS : Infinity;
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const { roster, clock } = this.#context;
    await roster.settled();
    const [last, now] = [this.#lastRun, clock.monotonic()];
    if (last?.changes === roster.changes && now - last.at < MARK_INTERVAL_MILLISECONDS) return;
    this.#lastRun = { at: now, changes: roster.changes };
    for (const directory of this.all.filter(({ servers }) => servers)) {
      signal.throwIfAborted();
      const isSeen = this.#seen.has(indexOf(directory.cap));
      if (isSeen || (await lookFor(this.#context, directory)).hasExisted) {
        await this.#remember(directory);
      }
    }
  }

  async #establish(directory: DeclaredDirectory): Promise<void> {
    const [context, { name, privateKey }] = [this.#context, directory];
    for (let writes = 0;;) {
      const sighting = await lookFor(context, directory);
      if (sighting.hasExisted) return await this.#remember(directory);
      const doubt = this.#doubtIn(sighting.unheard, sighting.survey.answers.size);
      if (doubt && context.clock.monotonic() < this.#patientUntil) {
        await sleep(context.clock, POLL_MILLISECONDS, this.#stopped.signal);
        continue;
      }
      if (doubt) {
        throw new TahoeError("unreachable", `cannot tell whether the directory "${name}" exists`, {
          hint: `${doubt}; it is created only once the whole grid has answered that it does not`,
        });
      }
      const { survey } = sighting;
      if (isCreated(survey)) {
        if (writes > 0) context.log("info", `created the directory "${name}"`);
        return await this.#remember(directory);
      }
      if (!privateKey) throw new NotCreatedYet(name);
      if (writes === MAX_WRITES) {
        throw new TahoeError("unhappy", `cannot finish creating the directory "${name}"`, {
          hint: "a server that has a share of it takes no change; see `tahoe status`",
        });
      }
      writes++;
      await advanceCreation(context, survey, privateKey).catch(async (error) => {
        if (!(error instanceof WriteConflict)) throw error;
        await backOff(context, writes - 1);
      });
    }
  }

  /** Why there may be more of the directory than was seen. */
  #doubtIn(unheard: readonly string[], answers: number): string | undefined {
    const introducers = this.#options.absentIntroducers().map((name) => `the introducer ${name}`);
    const absent = [...introducers, ...unheard];
    if (absent.length > 0) {
      const more = absent.length > NAMES_SHOWN ? ` and ${absent.length - NAMES_SHOWN} more` : "";
      return `there is no answer from ${absent.slice(0, NAMES_SHOWN).join(", ")}${more}`;
    }
    // An introducer that has just started knows only some of the servers that are not declared.
    const { happy } = this.#context.client;
    if (answers >= happy) return;
    return `${
      answers === 1 ? "1 server is" : `${answers} servers are`
    } known, and shares.happy is ${happy}`;
  }

  /** Here and on the grid. Either is enough, so a full disk does not keep the directory from use. */
  async #remember({ name, cap }: DeclaredDirectory): Promise<void> {
    await spreadMark(this.#context, cap);
    if (!this.#seen.has(indexOf(cap))) {
      this.#seen.add(indexOf(cap));
      this.#saving = this.#saving.then(() => this.#options.saveSeen(this.#seen)).catch((error) => {
        this.#context.log("warning", `cannot note that "${name}" exists: ${messageOf(error)}`);
      });
    }
    await this.#saving;
  }
}

function indexOf({ storageIndex }: MutableCap): string {
  return toBase32(storageIndex);
}
