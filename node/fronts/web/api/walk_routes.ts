// The manifest, size and statistics of everything under a directory.

import { toBase32 } from "../../../../core/base32.ts";
import { isMutable } from "../../../../core/caps.ts";
import { capTextsOf, type Target } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { mapInOrder } from "../../../../base/limiter.ts";
import type { Found } from "../../../tree/walk.ts";
import type { Arguments } from "../http/arguments.ts";
import { DeepStats } from "./deep_stats.ts";
import { verifyCapOf } from "./describe_routes.ts";
import { oneLine, textResponse } from "../http/errors.ts";
import { wantsHtml } from "../pages/layout.ts";
import { manifestResults, statsResults, walkPage, type WalkView } from "../pages/walk.ts";
import { capTextOf, jsonLinesResponse, jsonResponse } from "../http/responses.ts";
import { type Call, type Route, route } from "./route.ts";

/** A walk's results in the forms that `output=` chooses between. */
interface Report {
  readonly json: Record<string, unknown>;
  readonly lines?: string[];
  readonly view?: WalkView;
}

interface Visitor<Result> {
  readonly atOnce?: number;
  examine?(found: Found, signal: AbortSignal): Promise<Result>;
  /** In the order of the walk. */
  take(found: Found, result?: Result): void;
}

export const WALK_ROUTES: readonly Route[] = [
  route("POST", ["directory"], "stream-manifest", streamManifest),
  route("POST", ["directory"], "start-manifest", startManifest),
  route("POST", ["directory"], "start-deep-size", (call) => startWalk(call, sizeReport)),
  route("POST", ["directory"], "start-deep-stats", (call) => startWalk(call, statsReport)),
];

/** An object's line in a streamed walk. */
export function manifestEntryOf({ path, target, error }: Found): Record<string, unknown> {
  const isDirectory = target.isDirectory;
  return {
    path,
    cap: capTextOf(target),
    type: target.format === "unknown" ? "unknown" : isDirectory ? "directory" : "file",
    verifycap: verifyCapOf(target) ?? "",
    repaircap: repairCapOf(target) ?? "",
    "storage-index": storageIndexOf(target) ?? "",
    error: isDirectory ? error?.message : undefined,
  };
}

/** A line for each object and one of statistics; then `ERROR:` if a directory could not be read. */
export function streamWalk(
  { gateway, tree, target, place, signal }: Call<"directory">,
  lineOf: (found: Found) => unknown,
  atOnce = 1,
): Promise<Response> {
  tree.admit(target);
  async function* lines(): AsyncGenerator<unknown> {
    const stats = new DeepStats();
    yield* mapInOrder(tree.walk(place, { signal }), atOnce, (found) => {
      stats.add(found);
      return lineOf(found);
    });
    yield { type: "stats", stats };
    stats.requireComplete();
  }
  return jsonLinesResponse(lines(), gateway.log);
}

/** Walks under `ophandle=`. If a directory could not be read, the results need `partial=true`. */
export function startWalk<Result>(
  { tree, target, place, operations, args }: Call<"directory">,
  reportOf: (stats: DeepStats, isFinished: boolean) => Report,
  visitor?: Visitor<Result>,
): Response {
  tree.admit(target);
  const stats = new DeepStats();
  return operations.start(args, {
    async run(signal) {
      const visit = async (found: Found) =>
        [found, await visitor?.examine?.(found, signal)] as const;
      const visits = mapInOrder(tree.walk(place, { signal }), visitor?.atOnce ?? 1, visit);
      for await (const [found, result] of visits) {
        stats.add(found);
        visitor?.take(found, result);
      }
    },
    report(finished, args, request) {
      const { json, lines, view } = reportOf(stats, finished);
      if (view && wantsPage(request, args)) {
        const unfinished = args.t === "cancel" ? "cancelled" : "running";
        return walkPage(view, stats, finished ? "finished" : unfinished);
      }
      if (finished && !args.flag("partial")) {
        stats.requireComplete("partial=true gives the results for the rest");
      }
      if (lines && !wantsJson(args)) {
        const all = [`finished: ${finished ? "yes" : "no"}`, ...lines];
        return textResponse(all.map((line) => `${oneLine(line)}\n`).join(""));
      }
      const errors = stats.failures.length > 0 ? stats.failures : undefined;
      return jsonResponse({ ...json, finished, errors });
    },
  });
}

/** A browser gets a page, unless `output=` asks for something else. */
export function wantsPage(request: Request, args: Arguments): boolean {
  return wantsHtml(request) && /^html$/i.test(args.text("output") ?? "html");
}

function streamManifest(call: Call<"directory">): Promise<Response> {
  return streamWalk(call, manifestEntryOf);
}

function startManifest(call: Call<"directory">): Response {
  const origin = storageIndexOf(call.target) ?? "";
  const all: Pick<Found, "path" | "target">[] = [];
  const reportOf = (stats: DeepStats, isFinished: boolean): Report => ({
    json: !isFinished ? { stats, origin } : {
      stats,
      origin,
      manifest: all.map(({ path, target }) => [path, capTextOf(target)]),
      verifycaps: all.flatMap(({ target }) => verifyCapOf(target) ?? []),
      "storage-index": all.flatMap(({ target }) => storageIndexOf(target) ?? []),
    },
    lines: all.map(({ path, target }) => `${path.join("/")} ${capTextOf(target)}`),
    view: { title: "Manifest", results: () => manifestResults(all) },
  });
  return startWalk(call, reportOf, { take: ({ path, target }) => all.push({ path, target }) });
}

function sizeReport(stats: DeepStats, isFinished: boolean): Report {
  return { json: { size: stats }, lines: isFinished ? [`size: ${stats.size}`] : [] };
}

function statsReport(stats: DeepStats): Report {
  return { json: stats.toJSON(), view: { title: "Totals", results: () => statsResults(stats) } };
}

function wantsJson(args: Arguments): boolean {
  const output = args.text("output") ?? "text";
  if (/^(json|text|html)$/i.test(output)) return output.toLowerCase() === "json";
  throw new TahoeError("usage", `Unknown output value: ${JSON.stringify(output)}`, {
    hint: "use json or text",
  });
}

function storageIndexOf(target: Target): string | undefined {
  return "storageIndex" in target ? toBase32(target.storageIndex) : undefined;
}

function repairCapOf(target: Target): string | undefined {
  if (target.format === "unknown") return;
  if (isMutable(target)) return capTextsOf(target).writeCap;
  return target.isDirectory ? undefined : verifyCapOf(target);
}
