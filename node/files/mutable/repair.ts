// Gives a mutable file its shares back, with its content unchanged.

import { isKind } from "../../../base/errors.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
import { copyVersion } from "./streamed.ts";
import { publishAgain, publishSuccessor, requireNothingNewer } from "./succession.ts";
import type { Survey } from "./survey.ts";

interface Options {
  readonly avoid?: Server;
  readonly pace?: (bytes: number) => Promise<void>;
  readonly signal?: AbortSignal;
}

/** `survey` has to be taken with the write cap, in the same turn. */
export async function repairMutable(
  context: Context,
  survey: Survey,
  { avoid, pace, signal }: Options,
): Promise<void> {
  await using cleanup = new AsyncDisposableStack();
  const { salvageable } = survey;
  if (salvageable) {
    // Shares that are damaged in different segments still give every segment.
    const fetching = { survey, holding: salvageable, signal };
    const reading = await copyVersion(context, fetching, cleanup).catch((error) => {
      if (!isKind(error, "unrecoverable")) throw error;
    });
    if (reading) return void await publishAgain(context, reading, { avoid, signal });
  }
  const holding = survey.requireBest();
  requireNothingNewer(context, survey, holding, "repair");
  const { size, needed, total } = holding.version.shape;
  await pace?.(size * (1 + (total - holding.distinct) / needed));
  const reading = await copyVersion(context, { survey, holding, signal }, cleanup);
  // The writer of a later version may still be at work, and only a new one makes it see a conflict.
  const isNewest = survey.holdings[0].prefix.toHex() === holding.prefix.toHex();
  // Nor can it replace the shares of a wider version, for which it has no numbers.
  const isWidest = total === survey.widestTotal;
  if (isNewest && isWidest) await publishAgain(context, reading, { avoid, signal });
  else await publishSuccessor(context, reading, reading.content, { avoid, signal });
}
