// What a front end may ask of upkeep. The tree's blacklist applies to all of it.

import { TahoeError } from "../../base/errors.ts";
import { type Cap, isMutable } from "../../core/caps.ts";
import type { Target } from "../../core/directory/target.ts";
import type { Context } from "../files/context.ts";
import { acceptLoss } from "../files/mutable/file.ts";
import type { GridTree } from "../tree/grid_tree.ts";
import type { Assessor } from "./assessment/assessor.ts";
import { drain, type DrainEvent, type DrainRequest } from "./drain.ts";
import { reencode, type ReencodeRequest } from "./reencode/reencode.ts";
import type { ReencodeEvent } from "./reencode/report.ts";
import { checkAndRepair, type Outcome, type RepairOptions } from "./repair.ts";

export interface Maintenance {
  /** Undefined for what has no shares. */
  check(target: Target, options: RepairOptions): Promise<Outcome | undefined>;
  /** False if no version was lost. */
  acceptLoss(cap: Cap, signal?: AbortSignal): Promise<boolean>;
  drain(request: Omit<DrainRequest, "tree">): AsyncGenerator<DrainEvent>;
  /** Fails at once if nothing at the place can be changed. */
  reencode(request: ReencodeRequest): AsyncGenerator<ReencodeEvent>;
}

export function maintenanceOf(context: Context, tree: GridTree, assessor?: Assessor): Maintenance {
  return {
    async check(target, options) {
      if (target.format === "LIT" || target.format === "unknown") return undefined;
      const outcome = await checkAndRepair(context, tree.admit(target), options);
      // A check that was cut short says nothing of the file.
      if (!options.signal?.aborted) assessor?.noteCheck(outcome.after);
      return outcome;
    },
    async acceptLoss(cap, signal) {
      if (isMutable(cap)) return await acceptLoss(context, tree.admit(cap), signal);
      throw new TahoeError("usage", "only a mutable file or a directory has versions to lose");
    },
    drain: (request) => drain(context, { ...request, tree }),
    reencode: (request) => reencode(context, tree, request),
  };
}
