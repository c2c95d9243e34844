// Rebuilds missing and damaged shares. It only ever adds shares, or replaces stale and damaged ones.

import type { ChkCap, MutableCap } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Context } from "../files/context.ts";
import { Download } from "../files/immutable/download.ts";
import { pushShares } from "../files/immutable/push.ts";
import { inTurn } from "../files/mutable/file.ts";
import { repairMutable } from "../files/mutable/repair.ts";
import { TransferRecord } from "../transfers/transfer.ts";
import { checkFile, checkMutable } from "./check.ts";
import {
  type CheckOptions,
  goodShareCount,
  type Health,
  isHealthy,
  isRecoverable,
} from "./health.ts";

export interface Outcome {
  readonly before: Health;
  readonly after: Health;
  readonly wasAttempted: boolean;
  /** Why the repair stopped, if it did. */
  readonly error?: TahoeError;
}

/** Why a repair that was tried has not made the file healthy. */
export function whyNotRepaired({ after, wasAttempted, error }: Outcome): string | undefined {
  if (!wasAttempted || isHealthy(after)) return error?.message;
  const keepers = new Set(after.corrupt.map(({ server }) => server.name));
  const kept = keepers.size > 0 ? `; damaged shares stay on ${[...keepers].join(", ")}` : "";
  return (error?.message ?? after.flaw) + kept;
}

export interface RepairOptions extends CheckOptions {
  /** By default, any file that is not healthy is repaired. */
  readonly isWanted?: (health: Health) => boolean;
}

/** A verify cap is enough for an immutable file. A mutable one without its write cap is only checked. */
export async function checkAndRepair(
  context: Context,
  cap: ChkCap | MutableCap,
  options: RepairOptions = {},
): Promise<Outcome> {
  const { isWanted = (health) => !isHealthy(health) } = options;
  if (cap.format === "CHK") {
    const before = await checkFile(context, cap, options);
    if (!isWanted(before)) return { before, after: before, wasAttempted: false };
    const attempt = async (health: Health, replaces: boolean): Promise<Outcome> => {
      const error = await failureOf(repairImmutable(context, cap, health, replaces, options));
      const after = await checkFile(context, cap, recheck(options));
      return { before, after, wasAttempted: true, error };
    };
    const first = await attempt(before, true);
    // A server learns only at the end of a share whether it can take it for the damaged one.
    const wasRefused = first.after.corrupt.length > 0 && first.after.verdict === "degraded";
    return wasRefused ? await attempt(first.after, false) : first;
  }
  // Waiting out an earlier file's bandwidth within the turn would keep this one's readers waiting.
  await options.pace?.(0);
  return await inTurn(context, cap, async () => {
    const checked = await checkMutable(context, cap, options);
    const before = checked.health;
    if (!cap.writeKey || !isWanted(before)) return { before, after: before, wasAttempted: false };
    const error = await failureOf(repairMutable(context, checked.survey, options));
    // Damaged shares were replaced in place, and only reading them again shows that they were.
    const verify = before.corrupt.length > 0;
    const { health: after } = await checkMutable(context, cap, { ...recheck(options), verify });
    return { before, after, wasAttempted: true, error };
  });
}

async function repairImmutable(
  context: Context,
  cap: ChkCap,
  health: Health,
  replaces: boolean,
  { avoid, pace, signal }: CheckOptions,
): Promise<void> {
  // The avoided server may still be read from, and damaged shares may have good blocks.
  if (!isRecoverable(health.best) && !avoid && health.corrupt.length === 0) {
    throw new TahoeError("unrecoverable", "too few shares are left to rebuild the others");
  }
  using download = new Download(context, cap, signal);
  const record = context.history.add(new TransferRecord("upload", context.clock));
  Object.assign(record, { storageIndex: cap.storageIndex, size: cap.size });
  const missing = Math.max(1, cap.total - goodShareCount(health.best));

  async function* ciphertext(): AsyncGenerator<Uint8Array> {
    for await (const { ciphertext } of download.segments({ offset: 0, size: cap.size })) {
      await pace?.(ciphertext.length * (1 + missing / cap.needed));
      yield ciphertext.slice();
    }
  }

  await download.record.run(() =>
    record.run(async () => {
      const original = await download.open();
      await pushShares(context, {
        storageIndex: cap.storageIndex,
        shape: original.shape,
        original,
        happy: context.client.happy,
        avoid,
        replaces,
        ciphertext: ciphertext(),
        record,
        signal,
      });
    })
  );
}

function recheck({ avoid, pace, signal }: CheckOptions): CheckOptions {
  return { avoid, pace, signal };
}

async function failureOf(task: Promise<void>): Promise<TahoeError | undefined> {
  try {
    await task;
  } catch (error) {
    if (error instanceof TahoeError) return error;
    throw error;
  }
}
