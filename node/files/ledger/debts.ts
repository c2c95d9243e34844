// Writes that ended up more thinly spread than the grid allows. node/upkeep/debt_payer.ts pays them.

import { toBase32 } from "../../../core/base32.ts";
import { type ChkCap, formatCap, type MutableCap, verifierOf } from "../../../core/caps.ts";
import type { Shape } from "../../../core/chk/shape.ts";
import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import { flawOf, type Holdings, safetyOf, shortfallOf } from "../../grid/policy.ts";
import type { Roster, Standard } from "../../grid/roster.ts";
import type { Server } from "../../grid/server.ts";
import type { Ledger } from "./ledger.ts";
import type { DebtRow } from "./rows.ts";

/** Below the ledger's limit, so that it can always keep the version of a file with a debt. */
export const MAX_DEBTS = 50_000;
/** The rest is kept for writes that reached fewer than `shares.happy` servers. */
export const MAX_HAPPY_DEBTS = 40_000;

export interface Written {
  readonly cap: ChkCap | MutableCap;
  readonly shape: Pick<Shape, "needed" | "total" | "size">;
  readonly holdings: Holdings<Server>;
  /** For a mutable file, as are the rest: what paying needs. */
  readonly secrets?: Pick<DebtRow, "enablerSeed" | "keyHash">;
  /** The servers that may still hold an older version. */
  readonly behind?: readonly Server[];
}

export class Debts {
  /** Those that connected servers could help with now. The rest wait for a server to return. */
  readonly due: Set<string> = new Set();
  /** Thin writes for which there was no room, since the start. */
  unlisted = 0;
  onDebt: () => void = () => {};
  /** Hears of every write, whether or not it is owed anything. */
  onWrite?: (written: Written, isThin: boolean) => void;
  readonly #ledger: Ledger;
  readonly #roster: Roster;
  readonly #standard: Standard;
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(
    ledger: Ledger,
    roster: Roster,
    { happy, surviveZones }: Standard,
    clock: Clock,
    log: Log,
  ) {
    this.#ledger = ledger;
    this.#roster = roster;
    this.#standard = { happy, surviveZones };
    this.#clock = clock;
    this.#log = log;
  }

  get thinCount(): number {
    return this.#ledger.debts.rows.values().reduce((sum, { isThin }) => sum + Number(isThin), 0);
  }

  /** Whether one more write that is below `shares.happy` could be remembered. */
  hasRoomFor({ storageIndex }: MutableCap): boolean {
    const { debts } = this.#ledger;
    return debts.rows.size < MAX_DEBTS || debts.get(storageIndex) !== undefined;
  }

  /** Opens or closes the file's debt. True if it has one. The caller saves the ledger. */
  note({ cap, shape, holdings, secrets, behind = [] }: Written): boolean {
    const { debts } = this.#ledger;
    // Not only the servers that are known: just after a start, an introducer may have named few.
    const demand = { ...shape, ...this.#standard };
    const roomy = this.#roster.servers.filter((one) => one.hasRoomFor(shape.size / shape.needed));
    const isThin = flawOf(holdings, demand, roomy) !== undefined;
    this.onWrite?.({ cap, shape, holdings }, isThin);
    if (!isThin && behind.length === 0) {
      if (debts.get(cap.storageIndex)) debts.set(cap.storageIndex, undefined);
      return false;
    }
    const index = toBase32(cap.storageIndex);
    const isUnhappy = shortfallOf(holdings, demand) !== undefined;
    if (!debts.rows.has(index) && debts.rows.size >= (isUnhappy ? MAX_DEBTS : MAX_HAPPY_DEBTS)) {
      if (isThin && this.unlisted++ === 0) {
        this.#log("warning", "too many thin writes wait for servers; only upkeep will spread more");
      }
      return false;
    }
    const { margin } = safetyOf(holdings, shape.needed);
    const at = Math.floor(this.#clock.now() / 1000);
    debts.set(index, { cap: formatCap(verifierOf(cap)), isThin, margin, at, ...secrets });

    const isConnected = (server: Server): boolean => server.isConnected;
    const atHand = roomy.filter(isConnected);
    const canGain = atHand.length > 0 && flawOf(holdings, { ...demand, happy: 0 }, atHand);
    if (canGain || behind.some(isConnected)) this.due.add(index);
    this.onDebt();
    return true;
  }
}
