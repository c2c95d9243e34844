// POST /uri?t=confirm

import { strictTextOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { type Claim, MAX_CLAIMS } from "../../../tree/tree.ts";
import { wholeOf } from "../http/body.ts";
import { MAX_CLAIMS_SIZE } from "../http/limits.ts";
import { jsonLinesResponse } from "../http/responses.ts";
import { type Call, type Route, route } from "./route.ts";

export const CONFIRM_ROUTES: readonly Route[] = [route("POST", ["unlinked"], "confirm", confirm)];

async function confirm({ tree, gateway, body, args, signal }: Call<"unlinked">): Promise<Response> {
  const what = "the list of caps";
  const claims = parseClaims(strictTextOf(await wholeOf(body, what, MAX_CLAIMS_SIZE), what));
  const groups = tree.confirm(claims, { isDryRun: args.flag("dry-run"), signal });
  async function* lines(): AsyncGenerator<unknown> {
    for await (const group of groups) {
      yield group.map(({ state, renewedExcept }) => ({ state, renewed_except: renewedExcept }));
    }
  }
  return await jsonLinesResponse(lines(), gateway.log);
}

export function parseClaims(text: string): Claim[] {
  const malformed = (): TahoeError =>
    new TahoeError("malformed", 'the body must be JSON like [{"cap": "URI:...", "lease_age": 60}]');
  let items: unknown;
  try {
    items = JSON.parse(text);
  } catch {
    throw malformed();
  }
  if (!Array.isArray(items)) throw malformed();
  if (items.length > MAX_CLAIMS) {
    throw new TahoeError("too-large", `one request takes at most ${MAX_CLAIMS} caps`);
  }
  return items.map((item) => {
    const { cap, lease_age: ageSeconds, except = [] } = Object(item);
    const namesServers = Array.isArray(except) && except.every((id) => typeof id === "string");
    if (typeof cap !== "string" || !namesServers) throw malformed();
    if (ageSeconds === undefined) return { cap };
    if (typeof ageSeconds !== "number") throw malformed();
    return { cap, lease: { ageSeconds, except } };
  });
}
