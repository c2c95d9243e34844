// Check results in Python's JSON. `healthy` has Python's meaning, and `verdict` has ours.

import { toBase32 } from "../../core/base32.ts";
import { safetyOf } from "../grid/policy.ts";
import { goodShareCount, type Health, isComplete, isHealthy, isRecoverable } from "./health.ts";
import { type Outcome, whyNotRepaired } from "./repair.ts";

type Json = Record<string, unknown>;

/** A literal file has no shares, and so no `health`. */
export function checkJson(health?: Health): Json {
  if (!health) return { "storage-index": "", results: { healthy: true } };
  const { best, versions } = health;
  const sharemap: Record<string, string[]> = {};
  for (const { label, shares } of versions) {
    for (const [server, held] of shares) {
      for (const share of held) {
        (sharemap[label ? `${label}-sh${share}` : share] ??= []).push(server.id);
      }
    }
  }
  const others = versions.filter(({ label }) => label !== best.label);
  return {
    "storage-index": toBase32(health.storageIndex),
    summary: summaryOf(health),
    results: {
      "count-happiness": safetyOf(best.shares, best.needed).happiness,
      "count-shares-good": goodShareCount(best),
      "count-shares-needed": best.needed,
      "count-shares-expected": best.total,
      "count-good-share-hosts": best.shares.size,
      "count-corrupt-shares": health.corrupt.length,
      "list-corrupt-shares": corruptSharesJson(health),
      "servers-responding": health.responding.map((server) => server.id),
      sharemap: Object.fromEntries(Object.entries(sharemap).map(([id, ids]) => [id, ids.sort()])),
      "count-wrong-shares": others.flatMap(({ shares }) => [...shares.values()])
        .reduce((sum, held) => sum + held.size, 0),
      "count-recoverable-versions": versions.filter(isRecoverable).length,
      "count-unrecoverable-versions": versions.filter((version) => !isRecoverable(version)).length,
      healthy: isComplete(health),
      recoverable: isRecoverable(best),
      verdict: health.verdict,
      margin: health.margin,
      ...health.zoneMargin !== undefined && { "zone-margin": health.zoneMargin },
      ...health.unleased.length > 0 &&
        { "list-lease-failures": health.unleased.map(({ id }) => id) },
    },
  };
}

export function repairJson(outcome?: Outcome): Json {
  if (!outcome) return { "storage-index": "", "repair-attempted": false };
  const [{ before, after, wasAttempted }, reason] = [outcome, whyNotRepaired(outcome)];
  return {
    "storage-index": toBase32(before.storageIndex),
    "repair-attempted": wasAttempted,
    "repair-successful": wasAttempted && isHealthy(after),
    ...reason && { "repair-error": reason },
    "pre-repair-results": checkJson(before),
    "post-repair-results": checkJson(after),
  };
}

export function corruptSharesJson({ corrupt, storageIndex }: Health): [string, string, number][] {
  return corrupt.map(({ server, shareNumber }) => [server.id, toBase32(storageIndex), shareNumber]);
}

export function summaryOf(health: Health): string {
  if (isHealthy(health)) return "Healthy";
  const { best, versions, flaw } = health;
  const isOursAlone = isComplete(health) || (health.verdict === "lost" && isRecoverable(best));
  if (isOursAlone) return `${best.label ? "Unhealthy" : "Not Healthy"}: ${flaw}`;
  const count = `${goodShareCount(best)} shares (enc ${best.needed}-of-${best.total})`;
  if (versions.length === 1 && !best.label) return `Not Healthy: ${count}`;
  const recoverable = versions.filter(isRecoverable).length;
  const faults = [
    recoverable < versions.length && "some versions are unrecoverable",
    recoverable === 0 && "no versions are recoverable",
    recoverable > 1 && "multiple versions are recoverable",
    recoverable > 0 && goodShareCount(best) < best.total && count,
  ];
  return `Unhealthy: ${faults.filter(Boolean).join(" ")}`;
}
