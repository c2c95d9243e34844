// Spreads thin writes as soon as there are servers for them. It needs no key, so it also finishes
// what was written before a restart.

import { toBase32 } from "../../core/base32.ts";
import { type Cap, type ChkCap, isMutable, type MutableCap, parseCap } from "../../core/caps.ts";
import { sleep } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Context } from "../files/context.ts";
import type { DebtRow } from "../files/ledger/rows.ts";
import { inTurn } from "../files/mutable/file.ts";
import { publishWithoutKeys } from "../files/mutable/succession.ts";
import { checkMutable } from "./check.ts";
import type { Health } from "./health.ts";
import { checkAndRepair } from "./repair.ts";

const POLL_MILLISECONDS = 1000;
/** Absent servers are dialled at every poll, but no more than 20 of them a second. */
const DIAL_MILLISECONDS_PER_SERVER = 50;
const FIRST_RETRY_MILLISECONDS = 2000;
const LAST_RETRY_MILLISECONDS = 600_000;
const GIVE_UP_MILLISECONDS = 86_400_000;
const PAYMENTS_AT_ONCE = 4;

/** Runs until `signal`. With no debt, it sets no timer. */
export async function payDebts(context: Context, signal: AbortSignal): Promise<void> {
  const { clock, debts, ledger, roster, log } = context;
  const { rows } = ledger.debts;
  /** Those that a connected server should have helped with, and did not. */
  const failed = new Set<string>();
  let [changes, retry, retryAt, dialAt] = [rows.size > 0 ? -1 : roster.changes, 0, 0, 0];

  const payAll = async (waiting: Iterable<string>): Promise<void> => {
    for (const index of waiting) {
      if (signal.aborted) return;
      await pay(context, index, signal).catch((error) => {
        if (signal.aborted) return;
        log(
          error instanceof TahoeError ? "debug" : "error",
          `cannot spread ${index}: ${messageOf(error)}`,
        );
        failed.add(index);
      });
      if (debts.due.delete(index)) failed.add(index);
    }
  };

  while (!signal.aborted) {
    if (rows.size === 0) await nextDebt(context, signal);
    await sleep(clock, POLL_MILLISECONDS, signal).catch(() => {});
    if (signal.aborted) return;
    if (clock.monotonic() >= dialAt) {
      for (const server of roster.away) server.check();
      dialAt = clock.monotonic() + DIAL_MILLISECONDS_PER_SERVER * roster.away.length;
    }

    const hasChanged = changes !== roster.changes;
    const isRetry = failed.size > 0 && clock.monotonic() >= retryAt;
    const due = new Set([...debts.due, ...hasChanged ? rows.keys() : isRetry ? failed : []]);
    changes = roster.changes;
    debts.due.clear();
    due.forEach((index) => failed.delete(index));
    const marginOf = (index: string): number => rows.get(index)?.margin ?? 0;
    const waiting = [...due].sort((a, b) => marginOf(a) - marginOf(b)).values();
    await Promise.all(Array.from({ length: PAYMENTS_AT_ONCE }, () => payAll(waiting)));
    if (hasChanged || isRetry) {
      retry = hasChanged || failed.size === 0 ? 0 : retry + 1;
      const delay = Math.min(FIRST_RETRY_MILLISECONDS * 2 ** retry, LAST_RETRY_MILLISECONDS);
      retryAt = clock.monotonic() + delay;
    }
    await (rows.size === 0 ? ledger.compact() : ledger.flush());
  }
}

function nextDebt({ debts }: Context, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      signal.removeEventListener("abort", wake);
      resolve();
    };
    debts.onDebt = wake;
    signal.addEventListener("abort", wake);
  });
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
  const { after, error } = await checkAndRepair(context, cap, { signal });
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
  await publishWithoutKeys(context, survey, debt, signal);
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
