// Makes trees of files independent of one server, and proves it. It deletes nothing.

import { BackgroundJob } from "../../base/background_job.ts";
import { onAbort } from "../../base/cancel.ts";
import type { Cap, ChkCap, MutableCap } from "../../core/caps.ts";
import type { Listing } from "../../core/directory/listing.ts";
import { isSameTarget, type Target } from "../../core/directory/target.ts";
import { TahoeError } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";
import type { Context } from "../files/context.ts";
import {
  distinctSharesOf,
  flawOf,
  planShares,
  safetyOf,
  survivesZones,
  withPlan,
} from "../grid/policy.ts";
import type { Server } from "../grid/server.ts";
import type { GridTree } from "../tree/grid_tree.ts";
import { checkFile } from "./check.ts";
import { type CheckOptions, goodShareCount, type Health, isComplete, isHealthy } from "./health.ts";
import type { Proofs } from "./proofs.ts";
import { checkAndRepair } from "./repair.ts";

export interface DrainRequest {
  readonly server: Server;
  readonly roots: readonly { readonly name: string; readonly cap: Target }[];
  readonly proofs: Proofs;
  /** Only counts. It writes nothing, renews no lease and verifies nothing. */
  readonly isDryRun?: boolean;
  readonly tree: GridTree;
  readonly signal?: AbortSignal;
}

/** In a dry run, `rebuilt` and `verified` are what a real one would do. Bytes are of shares. */
export interface DrainTotals {
  files: number;
  /** Files of which the server holds a share, as far as it answers. */
  held: number;
  heldBytes: number;
  rebuilt: number;
  rebuiltBytes: number;
  verified: number;
  verifiedBytes: number;
  /** Verified by an earlier run. */
  resumed: number;
  obstacles: number;
}

export type DrainEvent =
  | { readonly type: "progress"; readonly path: string; readonly totals: DrainTotals }
  | { readonly type: "obstacle"; readonly path: string; readonly reason: string }
  | { readonly type: "verdict"; readonly canSwitchOff: boolean; readonly totals: DrainTotals };

const READ_ONLY = "it is mutable and was reached only by its read cap, so it cannot be moved";

/** By ID, nickname, or the start of an ID with or without `v0-`. It never guesses between two. */
export function serverNamed(servers: readonly Server[], name: string): Server {
  const exact = servers.filter(({ id }) => id === name);
  const matches = exact.length > 0
    ? exact
    : servers.filter(({ id, entry }) =>
      name !== "" && (entry.nickname === name || id.startsWith(name) || id.startsWith(`v0-${name}`))
    );
  if (matches.length === 1) return matches[0];
  const shown = JSON.stringify(redact(name));
  if (matches.length > 1) {
    throw new TahoeError("usage", `${shown} could be any of ${matches.length} servers`, {
      hint: `give an ID: ${matches.slice(0, 5).map(({ id }) => id).join(", ")}`,
    });
  }
  throw new TahoeError("not-found", `this gateway knows no server ${shown}`, {
    hint: "`tahoe status` lists them; for one that is no longer listed, " +
      "`tahoe deep-check --verify --repair` rebuilds what it held",
  });
}

/** The drain stops when its reader leaves. */
export async function* drain(context: Context, request: DrainRequest): AsyncGenerator<DrainEvent> {
  await using job = new Drain(context, request).start();
  using _ = onAbort(request.signal, () => job.stop());
  yield* job.events;
}

/** It runs once, at once, and no faster than its events are read. */
export class Drain extends BackgroundJob {
  #controller!: TransformStreamDefaultController<DrainEvent>;
  readonly #channel = new TransformStream<DrainEvent, DrainEvent>({
    start: (controller) => void (this.#controller = controller),
  });
  readonly events: ReadableStream<DrainEvent> = this.#channel.readable;
  readonly #context: Context;
  #request: DrainRequest;
  #rootsDone?: number;
  readonly #totals: DrainTotals = {
    files: 0,
    held: 0,
    heldBytes: 0,
    rebuilt: 0,
    rebuiltBytes: 0,
    verified: 0,
    verifiedBytes: 0,
    resumed: 0,
    obstacles: 0,
  };

  constructor(context: Context, request: DrainRequest) {
    super("the drain", context);
    this.#context = context;
    this.#request = request;
  }

  override stop(): Promise<void> {
    this.#controller.error(new DOMException("the drain was stopped", "AbortError"));
    return super.stop();
  }

  protected override nextDelay(): number {
    return this.#rootsDone === undefined ? 0 : Infinity;
  }

  protected override progress(): number {
    return (this.#rootsDone ?? 0) / this.#request.roots.length;
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    this.#rootsDone = 0;
    this.#request = { ...this.#request, signal };
    // A failure goes to the reader, as the end of the events.
    await ReadableStream.from(this.#walk()).pipeTo(this.#channel.writable, { signal })
      .catch(() => {});
  }

  async *#walk(): AsyncGenerator<DrainEvent> {
    const { roots, tree, signal, isDryRun, proofs } = this.#request;
    const seen = new Set<string>();
    /** A later link may bring the write cap, so these are obstacles only at the end. */
    const readOnly = new Map<string, string>();
    for (const { name, cap } of roots) {
      const options = { signal, revisitsWritable: true };
      for await (const found of tree.walk({ root: cap, path: [] }, options)) {
        const { target, path: names, listing, error } = found;
        const path = redact([name, ...names].join("/").replace(/^([^/]*:)\//, "$1"));
        if (error) yield this.#obstacle(path, `it cannot be read: ${error.message}`);
        else if (target.format === "unknown") {
          yield this.#obstacle(path, "its cap is of an unknown kind");
        }
        if (error || target.format === "unknown" || target.format === "LIT") continue;
        const index = target.storageIndex.toHex();
        const isNew = !seen.has(index);
        if (!isNew && !(canRebuild(target) && readOnly.delete(index))) continue;
        seen.add(index);
        yield { type: "progress", path, totals: { ...this.#totals } };
        const reason = await this.#settle(target, isNew) ?? await this.#gainOf(target, listing);
        signal?.throwIfAborted();
        if (reason === READ_ONLY) readOnly.set(index, path);
        else if (reason) yield this.#obstacle(path, reason);
      }
      this.#rootsDone!++;
    }
    for (const path of readOnly.values()) yield this.#obstacle(path, READ_ONLY);
    const canSwitchOff = !isDryRun && this.#totals.obstacles === 0;
    if (canSwitchOff) await proofs.forget();
    yield { type: "verdict", canSwitchOff, totals: this.#totals };
  }

  /** Resolves to why the file still needs the server, if it does. */
  async #settle(cap: ChkCap | MutableCap, isNew: boolean): Promise<string | undefined> {
    const [context, totals] = [this.#context, this.#totals];
    const { isDryRun, proofs } = this.#request;
    const isWanted = (health: Health): boolean =>
      !isDryRun && (!isHealthy(health) || !!this.#shortfallOf(health));
    // New shares must not outlive the old ones that they are counted with.
    let outcome = await checkAndRepair(context, cap, {
      ...this.#options(),
      addLease: !isDryRun,
      isWanted,
    });
    const { before } = outcome;
    if (isNew) {
      totals.files++;
      totals.held += Math.sign(before.avoided.length);
      totals.heldBytes += bytesOf(before, before.avoided.length);
    }
    if (isDryRun) return this.#foresee(cap, before);

    let health = outcome.after;
    let rebuilt = sharesIn(health) - sharesIn(before);
    const isWhole = !this.#shortfallOf(health);
    const isProved = isWhole && proofs.has(health, context.client.happy);
    if (isWhole && !isProved) {
      outcome = await checkAndRepair(context, cap, { ...this.#options(), verify: true, isWanted });
      health = outcome.wasAttempted
        ? await checkFile(context, cap, { ...this.#options(), verify: true })
        : outcome.after;
      rebuilt += sharesIn(health) - sharesIn(outcome.before);
    }
    if (rebuilt > 0) {
      totals.rebuilt++;
      totals.rebuiltBytes += bytesOf(health, rebuilt);
    }
    const shortfall = this.#shortfallOf(health);
    if (shortfall && !canRebuild(cap)) return READ_ONLY;
    if (shortfall) return outcome.error ? `${shortfall}: ${outcome.error.message}` : shortfall;
    const unleased = before.unleased.find((server) => health.best.shares.has(server));
    if (unleased) return `${unleased.name} did not renew the lease on its shares`;
    if (isProved) return void totals.resumed++;
    totals.verified++;
    totals.verifiedBytes += bytesOf(health, sharesIn(health));
    await proofs.add(health, context.client.happy);
  }

  /** Links that were added since the walk read the directory have not been drained. */
  async #gainOf(cap: Cap, walked?: Listing): Promise<string | undefined> {
    if (!walked || cap.format === "CHK" || this.#request.isDryRun) return;
    try {
      const { tree, signal } = this.#request;
      for (
        const [name, { target }] of (await tree.list({ root: cap, path: [] }, { signal })).children
      ) {
        const known = walked.get(name);
        if (!known || !isSameTarget(known.target, target)) {
          return "it has gained links since it was read, so run the drain again";
        }
      }
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      return `it cannot be read: ${error.message}`;
    }
  }

  #foresee(cap: Cap, health: Health): string | undefined {
    const { best, responding, avoided } = health;
    const writable = responding.filter((server) =>
      !this.#isDrained(server) && server.takesNewShares
    );
    const demand = { ...this.#context.client, ...best };
    const plan = planShares(demand, best.shares, isHealthy(health) ? [] : writable);
    const lacking = [...plan.values()].flat().length;
    if (this.#shortfallOf(health)) {
      const found = distinctSharesOf(best.shares).union(new Set(avoided)).size;
      if (found < best.needed) {
        return `${found} shares were found, and reading needs ${best.needed}`;
      }
      if (!canRebuild(cap)) return READ_ONLY;
      const [happy, planned] = [Math.min(demand.happy, best.total), withPlan(best.shares, plan)];
      const { happiness } = safetyOf(planned, best.needed);
      if (happiness < happy) {
        return `${happiness} other servers can hold it, and shares.happy needs ${happy}`;
      }
      if (!survivesZones(planned, demand)) {
        return `the other servers are in too few zones for shares.survive_zones = ${demand.surviveZones}`;
      }
      if (writable.length === 0) return "no other server takes new shares";
    }
    if (canRebuild(cap) && (lacking > 0 || this.#shortfallOf(health))) {
      this.#totals.rebuilt++;
      this.#totals.rebuiltBytes += bytesOf(health, lacking);
    }
    this.#totals.verified++;
    this.#totals.verifiedBytes += bytesOf(health, sharesIn(health) + lacking);
  }

  #shortfallOf(health: Health): string | undefined {
    const { best, best: { shares, total } } = health;
    const good = goodShareCount(best);
    const twin = [...shares.keys()].find((server) => this.#isDrained(server));
    if (twin) return `it has a share on ${twin.name}, which is the same server`;
    if (good < total) return `${good} of its ${total} shares are on other servers`;
    if (!isComplete(health)) return "other servers hold more than one version of it";
    if (health.verdict === "lost") return health.flaw;
    const flaw = flawOf(shares, { ...this.#context.client, ...best }, []);
    return flaw?.replace(/(?<=\d) servers?/, " other$&");
  }

  /** A server that announces a new address is a new object, and servers.yaml may list one twice. */
  #isDrained({ id, unit }: Server): boolean {
    const { server } = this.#request;
    return id === server.id || unit === server.unit;
  }

  #options(): CheckOptions {
    const { server, signal } = this.#request;
    return { avoid: this.#context.roster.servers.find(({ id }) => id === server.id), signal };
  }

  #obstacle(path: string, reason: string): DrainEvent {
    this.#totals.obstacles++;
    return { type: "obstacle", path, reason: redact(reason) };
  }
}

function canRebuild(cap: Cap): boolean {
  return cap.format === "CHK" || ("writeKey" in cap && cap.writeKey !== undefined);
}

function sharesIn({ best }: Health): number {
  return [...best.shares.values()].reduce((sum, { size }) => sum + size, 0);
}

/** Without the hashes, which add little to a file of any size. */
function bytesOf({ best }: Health, shares: number): number {
  return shares * Math.ceil(best.size / best.needed);
}
