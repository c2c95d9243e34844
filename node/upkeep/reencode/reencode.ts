// Stores a tree again under the gateway's present encoding. It deletes nothing.

import { settlesWithin } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import { authorityOf, isMutable } from "../../../core/caps.ts";
import type { Context } from "../../files/context.ts";
import type { GridTree } from "../../tree/grid_tree.ts";
import type { Place } from "../../tree/place.ts";
import type { ReencodeJournal } from "./journal.ts";
import { type ReencodeEvent, Report } from "./report.ts";
import type { Run } from "./run.ts";
import { Traversal } from "./traversal.ts";

/** A reader that has gone is noticed by writing to it. */
const PROGRESS_MILLISECONDS = 500;

export interface ReencodeRequest {
  readonly place: Place;
  readonly journal: ReencodeJournal;
  readonly isDryRun?: boolean;
  readonly signal?: AbortSignal;
}

/** The work stops when its reader leaves. */
export function reencode(
  context: Context,
  tree: GridTree,
  request: ReencodeRequest,
): AsyncGenerator<ReencodeEvent> {
  tree.admit(request.place.requireTarget());
  requireChangeable(request.place);
  return eventsOf(context, tree, request);
}

async function* eventsOf(
  context: Context,
  tree: GridTree,
  { place, journal, isDryRun, signal }: ReencodeRequest,
): AsyncGenerator<ReencodeEvent> {
  const { client, client: { needed, total }, roster } = context;
  const common = { context, tree, journal };
  yield { type: "encoding", needed, total };

  // A real run begins with a dry one too, which gives its progress an end.
  const plan = new Report();
  for await (const event of follow({ ...common, report: plan, isDryRun: true }, place, signal)) {
    if (isDryRun || event.type === "progress") yield event;
  }
  await roster.revive();
  if (plan.totals.files + plan.totals.directories > 0 && !roster.takesUploads(client)) {
    const error = tooFewServers(context);
    if (!isDryRun) throw error;
    plan.fail([], "stored again", error);
    yield* plan.notices;
  }
  yield { type: isDryRun ? "done" : "plan", totals: plan.totals };
  if (isDryRun) return;

  const report = new Report();
  await journal.load();
  yield* follow({ ...common, report, isDryRun: false }, place, signal);
  if (report.totals.failed === 0) await journal.forget();
  yield { type: "done", totals: report.totals };
}

async function* follow(
  run: Omit<Run, "signal">,
  place: Place,
  stopping?: AbortSignal,
): AsyncGenerator<ReencodeEvent> {
  const { context: { clock }, report, report: { totals } } = run;
  const leaving = new AbortController();
  const signal = AbortSignal.any([leaving.signal, stopping ?? []].flat());
  const work = new Traversal({ ...run, signal }).from(place);
  try {
    for (let isOver = false; !isOver;) {
      isOver = await settlesWithin(clock, PROGRESS_MILLISECONDS, work);
      yield* report.notices.splice(0);
      yield { type: "progress", bytes: totals.bytes + report.bytesUnderWay, totals: { ...totals } };
    }
    await work;
  } finally {
    leaving.abort();
    await work.catch(() => {});
  }
}

function tooFewServers({ roster, client: { happy, surviveZones } }: Context): TahoeError {
  const message = roster.writableCount < happy
    ? `${roster.writableCount} servers take new shares, and shares.happy needs ${happy}`
    : `too few zones take new shares for shares.survive_zones = ${surviveZones}`;
  return new TahoeError("unhappy", message, { hint: roster.describe() });
}

function requireChangeable(place: Place): void {
  const [target, parent] = [place.requireTarget(), place.parent?.target];
  const isInPlace = target.format !== "unknown" && isMutable(target);
  const written = isInPlace ? target : parent;
  if (written && written.format !== "unknown" && authorityOf(written) === "write") return;
  if (isInPlace) {
    throw new TahoeError("forbidden", "NotWriteableError: it is reached only by its read cap");
  }
  throw new TahoeError("forbidden", "it would get a new cap, and no link to it can be changed", {
    hint: "name a writable directory that leads to it, or copy it with `tahoe cp -r`",
  });
}
