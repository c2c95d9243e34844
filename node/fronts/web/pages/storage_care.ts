// The parts of /storage on what leaves the server or is wrong with it: expiry, scrub and reports.

import type { ExpiryConfig } from "../../../../config/node_config.ts";
import { LEASE_SECONDS } from "../../../../core/containers/lease.ts";
import type { Advisory } from "../../../storage/disk/damage/advisories.ts";
import type { CensusTotals } from "../../../storage/disk/crawl/census.ts";
import type { DatedFile } from "../../../storage/disk/damage/dated_files.ts";
import type { Expiry, Verdict } from "../../../storage/disk/crawl/expiry.ts";
import type { Scrub, ScrubTotals } from "../../../upkeep/scrub/scrub.ts";
import { counted, formatAgo, formatDuration, formatSize, formatTime } from "./format.ts";
import { type Html, html } from "./layout.ts";
import { card, type Column, facts, notice, table } from "./parts.ts";

export const MAX_FILES_SHOWN = 20;

const FILE_COLUMNS: Column<DatedFile>[] = [
  { title: "When", cell: ({ time }) => formatTime(time) },
  { title: "Storage index", cell: ({ bucket }) => html`<code>${bucket}</code>` },
  { title: "Share", isNumber: true, cell: ({ shareNumber }) => String(shareNumber) },
];

export function expiryCard(expiry: Expiry, totals?: CensusTotals): Html {
  const { config, freed, lag, awaitsCutoff } = expiry;
  const amount = (shares: number, bytes: number): string =>
    `${formatSize(bytes)} in ${counted(shares, "share")}`;
  const found = (verdict: Verdict): string | undefined => {
    if (!totals) return undefined;
    const { immutable, mutable } = totals.expiry[verdict];
    return amount(immutable.shares + mutable.shares, immutable.bytes + mutable.bytes);
  };
  const isOn = config.enabled;
  return card(
    "Expiry",
    isOn
      ? notice("plain", "On.", "Shares whose leases have all expired are deleted.")
      : notice("plain", "Off.", "Nothing is deleted until [storage] expire.enabled is set."),
    isOn && awaitsCutoff && notice("warn", "Waiting for the cutoff date."),
    isOn && lag > 0 && notice(
      "warn",
      `Deletion is ${formatDuration(lag)} behind the clock.`,
      "The server was stopped, or its clock jumped, for that long.",
    ),
    facts(
      ["A lease expires", ruleOf(config)],
      ["Applies to", config.kinds.length > 0 ? `${config.kinds.join(" and ")} shares` : "no share"],
      [isOn ? "Expired at the last count" : "Would free", found("configured")],
      ["Freed by the last count", isOn && found("actual")],
      ["Freed since the start", isOn && amount(freed.shares, freed.bytes)],
    ),
  );
}

function ruleOf({ cutoffSeconds, leaseSeconds = LEASE_SECONDS }: ExpiryConfig): string {
  return cutoffSeconds === undefined
    ? `${counted(leaseSeconds / 86_400, "day")} after its last renewal`
    : `if last renewed before ${new Date(1000 * cutoffSeconds).toISOString().slice(0, 10)}`;
}

export function scrubCard(scrub: Scrub | undefined, now: number): Html {
  if (!scrub) return card("Scrub", notice("plain", "Off.", "[storage] scrub.rate is 0."));
  const { state: { last, current }, status: { progress = 0 }, nextCycleAt } = scrub.crawler;
  return card(
    "Scrub",
    facts(
      ["Last finished", formatAgo(last?.finishedAt, now)],
      ["It found", last && findingsOf(last.totals)],
      ["Under way", current && `${Math.floor(100 * progress)}%: ${findingsOf(current.totals)}`],
      ["Next", nextCycleAt !== undefined && formatTime(nextCycleAt)],
    ),
  );
}

function findingsOf({ good, quarantined, failed, unknown }: ScrubTotals): string {
  return [
    counted(good, "good share"),
    quarantined > 0 && `${quarantined} bad`,
    failed > 0 && `${failed} that it could not check`,
    unknown > 0 && `${unknown} of an unknown format`,
  ].filter(Boolean).join(", ");
}

export function markedCard(marks: readonly DatedFile[]): Html | false {
  return marks.length > 0 && card(
    "Damaged shares",
    notice(
      "warn",
      `${counted(marks.length, "share")} failed the scrub.`,
      "Their good blocks are still served. A repair of their files replaces them.",
    ),
    table(FILE_COLUMNS, marks.slice(0, MAX_FILES_SHOWN), { stacks: true }),
  );
}

export function quarantineCard(files: readonly DatedFile[]): Html | false {
  return files.length > 0 && card(
    "Quarantine",
    notice(
      "plain",
      `${counted(files.length, "damaged file")} in quarantine/.`,
      "They are not served. Delete each once its file is healthy.",
    ),
    table(FILE_COLUMNS, files.slice(0, MAX_FILES_SHOWN), { stacks: true }),
  );
}

export function advisoryCard(count: number, newest: readonly Advisory[]): Html {
  const reason: Column<Advisory> = {
    title: "The client's reason",
    cell: ({ reason }) => html`<bdi>${reason}</bdi>`,
  };
  return card(
    "Corruption advisories",
    count > 0 && notice(
      "warn",
      `Clients have sent ${counted(count, "report")}.`,
      "They are kept in corruption-advisories/. The server has not checked them.",
    ),
    table<Advisory>([...FILE_COLUMNS, reason], newest, { stacks: true }),
  );
}
