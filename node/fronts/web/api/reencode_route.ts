// POST PATH?t=reencode

import { join } from "node:path";
import { toBase32 } from "../../../../core/base32.ts";
import { ReencodeJournal } from "../../../upkeep/reencode/journal.ts";
import { jsonLinesResponse } from "../http/responses.ts";
import { type Call, type Route, route } from "./route.ts";

export const REENCODE_ROUTES: readonly Route[] = [
  route("POST", ["file", "directory"], "reencode", reencode),
];

function reencode(call: Call<"file" | "directory">): Promise<Response> {
  const { gateway, maintenance, nodeDirectory, place, target, args, signal } = call;
  const name = target.format === "LIT" ? "literal" : toBase32(target.storageIndex);
  const path = join(nodeDirectory, "private", `reencode-${name}.journal`);
  const journal = new ReencodeJournal(path, gateway);
  const events = maintenance.reencode({ place, journal, isDryRun: args.flag("dry-run"), signal });
  return jsonLinesResponse(events, gateway.log);
}
