// What `check` and `deep-check` share: their flags, the gateway's results, and the exit code.

import type { FlagValues, Globals } from "../../syntax/command.ts";
import { type Gateway, unexpected } from "../../../node/tree/web/client.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, type GridPath, gridPathOf } from "../../places/grid_path.ts";
import type { Query } from "../../../node/tree/web/routes.ts";
import { quotedIfNeeded } from "../../../base/quoting.ts";
import { report } from "../../terminal/report.ts";

export const CHECK_FLAGS = {
  ...GATEWAY_FLAGS,
  verify: { help: "fetch every share and check its hashes, instead of only counting shares" },
  repair: { help: "replace shares that are missing or damaged" },
  "add-lease": { help: "add or renew a lease on every share" },
  raw: { help: "print the gateway's JSON" },
  strict: { help: "exit with 2 if something is left unhealthy, or 3 if it is unrecoverable" },
} as const;

export type Verdict = "healthy" | "unhealthy" | "unrecoverable" | "error";

const STRICT_CODES = { error: 1, unrecoverable: 3, unhealthy: 2 } as const;

interface CheckJson {
  readonly "storage-index": string;
  readonly summary?: string;
  /** For a literal file, only `healthy`. */
  readonly results: {
    readonly healthy: boolean;
    readonly recoverable?: boolean;
    /** Python's gateway gives none. */
    readonly verdict?: string;
    readonly "count-shares-good"?: number;
    readonly "count-shares-needed"?: number;
    readonly "count-shares-expected"?: number;
    readonly "count-wrong-shares"?: number;
    readonly "list-lease-failures"?: readonly string[];
    readonly "list-corrupt-shares"?: readonly (readonly [string, string, number])[];
  };
}

export interface Findings {
  readonly before: CheckJson;
  /** The same as `before`, if no repair was asked for. */
  readonly after: CheckJson;
  readonly repair?: "successful" | "failed";
  /** Why it failed. Python's gateway does not say. */
  readonly repairError?: string;
}

const LITERAL: CheckJson = { "storage-index": "", results: { healthy: true } };

/** Reads the JSON of a check, or of a check and repair. */
export function findingsIn(json: unknown): Findings {
  const fields = (json ?? {}) as Record<string, unknown>;
  const [before, after] = ["pre-repair-results", "post-repair-results"].map((key) => {
    const check = fields["storage-index"] === "" ? LITERAL : (fields[key] ?? fields) as CheckJson;
    if (typeof check.results?.healthy === "boolean") return check;
    throw unexpected("the result of a check");
  });
  if (!fields["repair-attempted"]) return { before, after };
  if (fields["repair-successful"]) return { before, after, repair: "successful" };
  const reason = fields["repair-error"];
  const repairError = typeof reason === "string" ? quotedIfNeeded(reason) : undefined;
  return { before, after, repair: "failed", repairError };
}

export function verdictOn({ results }: CheckJson): Verdict {
  const { healthy, recoverable, verdict } = results;
  if (verdict ? verdict === "healthy" : healthy) return "healthy";
  return (verdict ? verdict === "degraded" : recoverable) ? "unhealthy" : "unrecoverable";
}

/** Says on stderr which servers failed to renew a lease. That counts as unhealthy. */
export function leaseVerdictOn({ before }: Findings, subject: string): Verdict {
  const servers = before.results["list-lease-failures"] ?? [];
  if (servers.length === 0) return "healthy";
  console.error(
    `cannot renew the lease on ${subject} at ${servers.map((id) => quotedIfNeeded(id)).join(", ")}`,
  );
  return "unhealthy";
}

export function summaryOf({ before }: Findings, afterRepair = false): string {
  if (afterRepair) return verdictOn(before) === "healthy" ? "healthy" : "not healthy";
  return quotedIfNeeded(before.summary ?? "Healthy (LIT)");
}

export function corruptSharesIn({ before }: Findings): string[] {
  return (before.results["list-corrupt-shares"] ?? []).map(([server, index, shareNumber]) =>
    `server ${quotedIfNeeded(server)}, SI ${quotedIfNeeded(index)}, shnum ${Number(shareNumber)}`
  );
}

/** Gives the exit code. One place that fails does not keep the others from their leases. */
export async function checkEach(
  places: readonly string[],
  globals: Globals,
  flags: FlagValues<typeof CHECK_FLAGS>,
  check: (gateway: Gateway, place: GridPath, query: Query) => Promise<Iterable<Verdict>>,
): Promise<number> {
  const gateway = await gatewayOf(globals, flags);
  const query = { verify: flags.verify, repair: flags.repair, "add-lease": flags["add-lease"] };
  const seen = new Set<Verdict>();
  for (const text of places.length > 0 ? places : [""]) {
    try {
      const place = await gridPathOf(text, globals, flags);
      const failed = failedTo(`check ${describe(place, "the cap")}`);
      for (const verdict of await check(gateway, place, query).catch(failed)) seen.add(verdict);
    } catch (error) {
      const code = report(error);
      if (code !== 1) return code;
      seen.add("error");
    }
  }
  const worst = (["error", "unrecoverable", "unhealthy"] as const).find((one) => seen.has(one));
  return worst && (flags.strict || worst === "error") ? STRICT_CODES[worst] : 0;
}
