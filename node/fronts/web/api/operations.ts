// Slow work that goes on after its request has been answered, under a handle that the client chose.

import type { Clock } from "../../../../base/clock.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { Arguments } from "../http/arguments.ts";
import { MAX_HANDLE_LENGTH, MAX_OPERATIONS } from "../http/limits.ts";
import { redirect } from "../http/responses.ts";
import { escaped, parseAddress } from "../http/url.ts";

const DAY = 24 * 60 * 60 * 1000;
const UNCOLLECTED_LIFETIME = 4 * DAY;
const COLLECTED_LIFETIME = DAY;

export interface Operation {
  /** If it fails, the failure is what the handle shows from then on. */
  run(signal: AbortSignal): Promise<void>;
  /** The results so far. `args` are those of the request that asks. */
  report(isFinished: boolean, args: Arguments, request: Request): Response;
}

interface Entry {
  readonly operation: Operation;
  readonly controller: AbortController;
  outcome?: { readonly error?: unknown };
  isCollected?: boolean;
  expiresAt?: number;
}

export class Operations implements AsyncDisposable {
  readonly #clock: Clock;
  readonly #entries = new Map<string, Entry>();
  readonly #running = new Set<Promise<void>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Takes `ophandle=` and `retain-for=`, and answers with a redirect to the handle's page. */
  start(args: Arguments, operation: Operation): Response {
    const handle = args.text("ophandle");
    if (!handle) throw new TahoeError("usage", "slow operation requires ophandle=");
    if (handle.length > MAX_HANDLE_LENGTH) {
      throw new TahoeError("usage", `ophandle= can be ${MAX_HANDLE_LENGTH} characters at most`);
    }
    const [expiresAt, output] = [this.#expiryIn(args), args.text("output")];
    this.#release(handle);
    this.#makeRoom();
    const entry: Entry = { operation, controller: new AbortController(), expiresAt };
    this.#entries.set(handle, entry);
    const task = operation.run(entry.controller.signal)
      .then(() => ({}), (error) => ({ error }))
      .then((outcome) => {
        entry.outcome = outcome;
        entry.expiresAt ??= this.#clock.now() + UNCOLLECTED_LIFETIME;
        this.#running.delete(task);
      });
    this.#running.add(task);
    return redirect(`/operations/${escaped(handle)}${output ? `?output=${escaped(output)}` : ""}`);
  }

  /** Answers a request for /operations/HANDLE. */
  answer(request: Request): Response {
    const { segments: [, handle], query } = parseAddress(request.url);
    const args = new Arguments(query);
    this.#expire();
    const entry = this.#entries.get(handle);
    if (!entry) {
      throw new TahoeError("not-found", `unknown/expired handle '${handle ?? ""}'`);
    }
    const [asked, releases] = [this.#expiryIn(args), args.flag("release-after-complete")];
    const { operation, outcome } = entry;
    entry.expiresAt = asked ?? (outcome ? this.#clock.now() + COLLECTED_LIFETIME : entry.expiresAt);
    entry.isCollected = outcome !== undefined;
    const cancels = args.t === "cancel" && request.method === "POST";
    if (cancels || (outcome && releases)) this.#release(handle);
    if (outcome && "error" in outcome) throw outcome.error;
    return operation.report(outcome !== undefined, args, request);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const handle of this.#entries.keys()) this.#release(handle);
    await Promise.all(this.#running);
  }

  #expiryIn(args: Arguments): number | undefined {
    const seconds = args.wholeNumber("retain-for");
    return seconds === undefined ? undefined : this.#clock.now() + seconds * 1000;
  }

  #expire(): void {
    for (const [handle, { expiresAt = Infinity }] of this.#entries) {
      if (expiresAt <= this.#clock.now()) this.#release(handle);
    }
  }

  /** Results that have been seen give way first, then the oldest that have not. */
  #makeRoom(): void {
    this.#expire();
    if (this.#entries.size < MAX_OPERATIONS) return;
    const finished = [...this.#entries].filter(([, entry]) => entry.outcome);
    const spare = finished.find(([, entry]) => entry.isCollected) ?? finished.at(0);
    if (spare) return this.#release(spare[0]);
    throw new TahoeError("unreachable", `${MAX_OPERATIONS} operations are running already`, {
      hint: "wait for one to finish, or cancel one",
    });
  }

  #release(handle: string): void {
    this.#entries.get(handle)?.controller.abort();
    this.#entries.delete(handle);
  }
}
