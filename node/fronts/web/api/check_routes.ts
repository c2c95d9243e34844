// Checking and repairing one file, or everything under a directory.

import { toBase32 } from "../../../../core/base32.ts";
import type { Found } from "../../../tree/walk.ts";
import { CHECKS_AT_ONCE } from "../../../upkeep/check.ts";
import { checkJson, repairJson } from "../../../upkeep/check_json.ts";
import { DeepCheckTally } from "../../../upkeep/deep_check.ts";
import type { Outcome } from "../../../upkeep/repair.ts";
import { checkPage, deepCheckResults } from "../pages/check.ts";
import { jsonResponse } from "../http/responses.ts";
import { type Call, type Route, route } from "./route.ts";
import { manifestEntryOf, startWalk, streamWalk, wantsPage } from "./walk_routes.ts";

export const CHECK_ROUTES: readonly Route[] = [
  route("POST", ["file", "directory", "verifier"], "check", check),
  route("POST", ["directory"], "stream-deep-check", streamDeepCheck),
  route("POST", ["directory"], "start-deep-check", startDeepCheck),
  route("POST", ["file", "directory"], "accept-loss", accept),
];

interface Checker {
  readonly repairs: boolean;
  readonly atOnce: number;
  /** Undefined for what has no shares, or is blacklisted. */
  examine(
    found: Pick<Found, "target" | "isRefused">,
    signal: AbortSignal,
  ): Promise<Outcome | undefined>;
}

function checkerOf({ maintenance, args }: Call): Checker {
  const [verify, addLease, repairs] = ["verify", "add-lease", "repair"].map((name) =>
    args.flag(name)
  );
  const isWanted = repairs ? undefined : (): boolean => false;
  return {
    repairs,
    // Those two move whole files, and gain little from company.
    atOnce: verify || repairs ? 1 : CHECKS_AT_ONCE,
    async examine({ target, isRefused }, signal) {
      if (isRefused) return;
      return await maintenance.check(target, { verify, addLease, isWanted, signal });
    },
  };
}

async function check(call: Call<"file" | "directory" | "verifier">): Promise<Response> {
  const { repairs, examine } = checkerOf(call);
  const outcome = await examine({ target: call.target }, call.signal);
  if (wantsPage(call.request, call.args)) return checkPage(outcome);
  return jsonResponse(repairs ? repairJson(outcome) : checkJson(outcome?.before));
}

async function accept(
  { maintenance, target, signal }: Call<"file" | "directory">,
): Promise<Response> {
  return jsonResponse({ "was-lost": await maintenance.acceptLoss(target, signal) });
}

function streamDeepCheck(call: Call<"directory">): Promise<Response> {
  const { repairs, examine, atOnce } = checkerOf(call);
  return streamWalk(call, async (found) => {
    const outcome = await examine(found, call.signal);
    return {
      ...manifestEntryOf(found),
      ...repairs
        ? { "check-and-repair-results": repairJson(outcome) }
        : { "check-results": checkJson(outcome?.before) },
    };
  }, atOnce);
}

function startDeepCheck(call: Call<"directory">): Response {
  const { repairs, examine, atOnce } = checkerOf(call);
  const root = call.target.format === "LIT" ? "" : toBase32(call.target.storageIndex);
  const tally = new DeepCheckTally();
  return startWalk(
    call,
    (stats) => ({
      json: { "root-storage-index": root, ...tally.json(repairs), stats },
      view: { title: "Deep check", results: () => deepCheckResults(tally) },
    }),
    { atOnce, examine, take: (found, outcome) => outcome && tally.add(found.path, outcome) },
  );
}
