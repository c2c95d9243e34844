// Spreads thin writes as soon as there are servers for them. It needs no key, so it also finishes
// what was written before a restart.

import { BackgroundJob } from "../../base/background_job.ts";
import { Backoff } from "../../base/backoff.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { toBase32 } from "../../core/base32.ts";
import { type Cap, type ChkCap, isMutable, type MutableCap, parseCap } from "../../core/caps.ts";
import { sleep } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Context } from "../files/context.ts";
import type { DebtRow } from "../files/ledger/rows.ts";
import { inTurn } from "../files/mutable/file.ts";
import { publishWithoutKeys } from "../files/mutable/succession.ts";
import { spareZones } from "../grid/policy.ts";
import { checkMutable } from "./check.ts";
import { type Health, isHealthy } from "./health.ts";
import { checkAndRepair } from "./repair.ts";

const POLL_MILLISECONDS = 1000;
/** Absent servers are dialled at every poll, but no more than 20 of them a second. */
const DIAL_MILLISECONDS_PER_SERVER = 50;
const FIRST_RETRY_MILLISECONDS = 2000;
const LAST_RETRY_MILLISECONDS = 600_000;
const GIVE_UP_MILLISECONDS = 86_400_000;
const PAYMENTS_AT_ONCE = 4;

/** With no debt, it sets no timer. */
export class DebtPayer extends BackgroundJob {
  readonly #context: Context;
  /** Those that a connected server should have helped with, and did not. */
  readonly #failed = new Set<string>();
  readonly #backoff = new Backoff(FIRST_RETRY_MILLISECONDS, LAST_RETRY_MILLISECONDS);
  #rosterChanges: number;
  #isIdle = false;
  #retryAt = 0;
  #dialAt = 0;

  constructor(context: Context) {
    super("the spreading of thin writes", context);
    this.#context = context;
    this.#rosterChanges = context.ledger.debts.rows.size > 0 ? -1 : context.roster.changes;
    context.debts.onDebt = () => this.#isIdle && this.wake();
    this.#backoff.next(); // The first retry is not waited for, but counts.
  }

  protected override nextDelay(): number {
    this.#isIdle = this.#context.ledger.debts.rows.size === 0;
    return this.#isIdle ? Infinity : POLL_MILLISECONDS;
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const [{ clock, debts, ledger, roster }, failed] = [this.#context, this.#failed];
    const { rows } = ledger.debts;
    if (this.#isIdle) {
      this.#isIdle = false;
      await sleep(clock, POLL_MILLISECONDS, signal);
    }
    if (clock.monotonic() >= this.#dialAt) {
      for (const server of roster.away) server.check();
      this.#dialAt = clock.monotonic() + DIAL_MILLISECONDS_PER_SERVER * roster.away.length;
    }

    const hasChanged = this.#rosterChanges !== roster.changes;
    const isRetry = failed.size > 0 && clock.monotonic() >= this.#retryAt;
    const due = new Set([...debts.due, ...hasChanged ? rows.keys() : isRetry ? failed : []]);
    this.#rosterChanges = roster.changes;
    debts.due.clear();
    due.forEach((index) => failed.delete(index));
    const marginOf = (index: string): number => rows.get(index)?.margin ?? 0;
    const waiting = [...due].sort((a, b) => marginOf(a) - marginOf(b));
    await forEachAtOnce(waiting, PAYMENTS_AT_ONCE, (index) => this.#tryToPay(index, signal));
    if (hasChanged || isRetry) {
      if (hasChanged || failed.size === 0) this.#backoff.reset();
      this.#retryAt = clock.monotonic() + this.#backoff.next();
    }
    await (rows.size === 0 ? ledger.compact() : ledger.flush());
  }

  async #tryToPay(index: string, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    await pay(this.#context, index, signal).catch((error) => {
      if (signal.aborted) return;
      const level = error instanceof TahoeError ? "debug" : "error";
      this.#context.log(level, `cannot spread ${index}: ${messageOf(error)}`);
      this.#failed.add(index);
    });
    if (this.#context.debts.due.delete(index)) this.#failed.add(index);
  }
}

async function pay(context: Context, index: string, signal: AbortSignal): Promise<void> {
  const { debts } = context.ledger;
  const debt = debts.rows.get(index);
  if (!debt) return;
  const cap = capOf(debt);
  if (!cap) return debts.set(index, undefined);
  if (isMutable(cap)) {
    return await inTurn(context, cap, () => payMutable(context, cap, debt, signal));
  }
  const isWanted = (health: Health): boolean => !isHealthy(health) && hasZonesEnough(context);
  const { after, error } = await checkAndRepair(context, cap, { signal, isWanted });
  signal.throwIfAborted();
  if (after.verdict === "lost") return giveUpIfGone(context, index, after);
  if (context.debts.note({ cap, shape: cap, holdings: after.best.shares }) && error) {
    context.log("debug", `cannot spread ${index}: ${error.message}`);
  }
}

/** Publishing closes the debt, or leaves it open. */
async function payMutable(
  context: Context,
  cap: MutableCap,
  debt: DebtRow,
  signal: AbortSignal,
): Promise<void> {
  const { health, survey } = await checkMutable(context, cap, { signal });
  if (health.verdict === "lost") return giveUpIfGone(context, toBase32(cap.storageIndex), health);
  if (hasZonesEnough(context)) await publishWithoutKeys(context, survey, debt, signal);
}

/** With too few, a payment would only pile shares on the servers that are left. */
function hasZonesEnough({ roster, client }: Context): boolean {
  return !client.surviveZones || spareZones(roster.writableZoneCount, client) >= 0;
}

/** An absent server may have the file, and its return is noticed. With none absent, time must tell. */
function giveUpIfGone(context: Context, index: string, health: Health): void {
  const { ledger, roster, debts, clock, log } = context;
  if (health.responding.length + roster.away.length >= roster.servers.length) {
    if (roster.away.length > 0) return;
    if (clock.now() - 1000 * (ledger.debts.rows.get(index)?.at ?? 0) > GIVE_UP_MILLISECONDS) {
      log("warning", `${index} was written thinly, and is lost: ${health.flaw}`);
      return ledger.debts.set(index, undefined);
    }
  }
  debts.due.add(index);
}

function capOf({ cap: text }: DebtRow): ChkCap | MutableCap | undefined {
  let cap: Cap;
  try {
    cap = parseCap(text);
  } catch {
    return undefined;
  }
  return cap.format === "LIT" ? undefined : cap;
}
