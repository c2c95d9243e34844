// POST /uri?t=read-files

import { concat, textOf, utf8 } from "../../../../base/bytes.ts";
import { streamOf, wholeOf } from "../http/body.ts";
import { errorResponse } from "../http/errors.ts";
import { MAX_FIELDS_SIZE } from "../http/limits.ts";
import { type Call, type Route, route } from "./route.ts";

/** Handing a chunk to the runtime costs more than copying this much does. */
const CHUNK_SIZE = 128 * 1024;

export const SMALL_FILES_ROUTES: readonly Route[] = [
  route("POST", ["unlinked"], "read-files", readFiles),
];

/** For each cap of the body, a line `STATUS LENGTH`, and then the file or the error's text. */
async function readFiles({ gateway: { log }, tree, body, signal }: Call): Promise<Response> {
  const caps = textOf(await wholeOf(body, "the list of caps", MAX_FIELDS_SIZE)).match(/\S+/g) ?? [];
  async function* chunks(): AsyncGenerator<Uint8Array> {
    let [parts, size] = [[] as Uint8Array[], 0];
    for await (const file of tree.readSmallFiles(caps, { signal })) {
      const refusal = file instanceof Uint8Array ? undefined : errorResponse(file, log);
      const bytes = await refusal?.bytes() ?? file as Uint8Array;
      parts.push(utf8(`${refusal?.status ?? 200} ${bytes.length}\n`), bytes);
      if ((size += bytes.length) < CHUNK_SIZE) continue;
      yield concat(parts);
      [parts, size] = [[], 0];
    }
    if (parts.length > 0) yield concat(parts);
  }
  const headers = {
    "content-type": "application/octet-stream",
    "x-content-type-options": "nosniff",
  };
  return new Response(await streamOf(chunks(), log), { headers });
}
