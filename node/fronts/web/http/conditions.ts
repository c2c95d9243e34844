// The headers of conditional requests (RFC 9110, section 13).

import { matches, requireConditions } from "../../../tree/conditions.ts";
import type { Conditions } from "../../../tree/tree.ts";

/** Our tags go out unquoted, as Python's do, and are taken back either way. */
export function conditionsOf({ headers }: Request): Conditions {
  const tagsIn = (name: string, takesWeak: boolean): Conditions["ifMatch"] => {
    const tags = headers.get(name)?.split(/[\s,]+/).filter(Boolean);
    if (tags?.includes("*")) return "*";
    return tags?.map((tag) => unquoted(takesWeak ? tag.replace(/^W\//, "") : tag));
  };
  return { ifMatch: tagsIn("if-match", false), ifNoneMatch: tagsIn("if-none-match", true) };
}

/** None if `If-Range` names another version, or a date: the download then starts again. */
export function rangeHeaderOf({ headers }: Request, tag?: string): string | null {
  const wanted = headers.get("if-range");
  return wanted === null || unquoted(wanted) === tag ? headers.get("range") : null;
}

/** Adds `tag` to the answer to a GET, or spares making it if the client has it already. */
export async function tagged(
  request: Request,
  tag: string | undefined,
  answer: () => Response | Promise<Response>,
): Promise<Response> {
  const { ifMatch, ifNoneMatch } = conditionsOf(request);
  requireConditions({ ifMatch }, { tag });
  if (tag === undefined) return await answer();
  const response = matches(ifNoneMatch, { tag })
    ? new Response(null, { status: 304 })
    : await answer();
  response.headers.set("etag", tag);
  return response;
}

function unquoted(tag: string): string {
  return tag.replace(/^"(.*)"$/, "$1");
}
