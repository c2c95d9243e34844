// One check of every file under a gateway's roots, whose findings go into the inventory as they come.
// It reads no share but those of directories, so no bandwidth limit holds it up.

import { messageOf } from "../../base/errors.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { toBase32 } from "../../core/base32.ts";
import { redact } from "../../core/redact.ts";
import type { Context } from "../files/context.ts";
import type { GridTree } from "../tree/grid_tree.ts";
import type { Inventory } from "./assessment/inventory.ts";
import { sightingOfCheck } from "./assessment/sightings.ts";
import { checkFile, CHECKS_AT_ONCE } from "./check.ts";
import type { Health, Verdict } from "./health.ts";
import { MAX_LISTED } from "./journal.ts";
import { filesUnder, isAliased, type KeptFile, type Root, rootProblemsOf } from "./kept_files.ts";

export interface FullCheckOptions {
  readonly tree: GridTree;
  readonly roots: readonly Root[];
  readonly inventory: Inventory;
  /** Without it, nothing on the servers is changed. */
  readonly renewsLeases: boolean;
  /** By default now. A check that resumes is as old as its first findings. */
  readonly startedAt?: number;
  readonly onProblem?: (text: string) => void;
  readonly signal?: AbortSignal;
}

export class FullCheck {
  checked = 0;
  readonly #context: Context;
  readonly #options: FullCheckOptions;
  readonly #unread: string[] = [];
  readonly #unleased: string[] = [];
  readonly #heldBytes: Record<number, number> = {};
  /** For how many files each server has answered, by its unit. */
  readonly #answers = new Map<string, number>();

  constructor(context: Context, options: FullCheckOptions) {
    this.#context = context;
    this.#options = options;
  }

  /** `visit` has to call `check` or `trusts` for each file, or the inventory forgets it. */
  async run(
    visit: (file: KeptFile) => Promise<unknown> = (file) => this.check(file),
  ): Promise<void> {
    const { tree, roots, inventory, signal, startedAt = this.#context.clock.now() } = this.#options;
    const [unread, unleased] = [this.#unread, this.#unleased];
    using pass = inventory.beginCheck({ unread, unleased });
    for (const text of rootProblemsOf(roots)) this.#problem(unread, text);
    const closed: string[] = [];
    const blacklisted = new Set<string>();
    const files = filesUnder(
      tree,
      roots,
      (path, problem) => {
        if (closed.length < MAX_LISTED) closed.push(path.endsWith(":") ? path : `${path}/`);
        this.#problem(unread, problem);
      },
      ({ storageIndex }) => blacklisted.add(storageIndex.toHex()),
      signal,
    );
    await forEachAtOnce(files, CHECKS_AT_ONCE, (file) =>
      visit(file).catch((error) => {
        signal?.throwIfAborted();
        // A check that one file could stop would never end, and no lease would be renewed again.
        this.#problem(unread, `internal error at ${file.path}: ${messageOf(error)}`);
      }));
    signal?.throwIfAborted();
    await pass.end({
      startedAt,
      roots: indexesOf(roots),
      unread,
      unleased,
      missedBy: this.#context.roster.servers
        .filter(({ unit, isConnected }) =>
          !isConnected || (this.#answers.get(unit) ?? 0) < this.checked
        )
        .map(({ unit }) => unit),
      heldBytes: this.#heldBytes,
      blacklisted: blacklisted.size,
    }, closed);
  }

  async check({ cap, path }: KeptFile): Promise<Health> {
    const { inventory, renewsLeases, signal } = this.#options;
    const began = this.#context.clock.now();
    const health = await checkFile(this.#context, cap, {
      addLease: renewsLeases,
      releasesSurplus: renewsLeases,
      trustsMemory: true,
      signal,
    });
    // A check that was cut short says nothing of the file.
    signal?.throwIfAborted();
    const [refuser] = health.unleased;
    if (refuser) {
      this.#problem(this.#unleased, `${refuser.name} did not renew the lease on ${path}`);
    }
    const isRenewed = renewsLeases && !refuser && health.verdict !== "lost";
    inventory.note(cap.storageIndex, {
      ...sightingOfCheck(this.#context, inventory, health),
      path: isAliased(path) || !inventory.isNamedAnew(cap.storageIndex) ? path : undefined,
      leasedAt: isRenewed ? began : undefined,
    });
    this.#count(health);
    if (health.verdict !== "healthy") await inventory.saved();
    return health;
  }

  /** Whether the inventory has an earlier finding, which then stands for a check. */
  trusts({ cap }: KeptFile, verdict: Verdict): boolean {
    return this.#options.inventory.keep(cap.storageIndex, verdict);
  }

  #count({ best: { shares, size, needed }, responding }: Health): void {
    this.checked++;
    for (const unit of new Set(responding.map(({ unit }) => unit))) {
      this.#answers.set(unit, (this.#answers.get(unit) ?? 0) + 1);
    }
    for (const [server, held] of shares) {
      const number = this.#options.inventory.numberOf(server);
      this.#heldBytes[number] = (this.#heldBytes[number] ?? 0) +
        held.size * Math.ceil(size / needed);
    }
  }

  #problem(list: string[], text: string): void {
    if (list.length < MAX_LISTED && !list.includes(redact(text))) list.push(redact(text));
    this.#options.onProblem?.(text);
  }
}

/** In base32. A literal directory has none. */
export function indexesOf(roots: readonly Root[]): string[] {
  return roots.flatMap(({ cap }) => cap && cap.format !== "LIT" ? toBase32(cap.storageIndex) : []);
}
