// /static: the operator's own files, from the folder that [node] web.static names.

import { join } from "node:path";
import { TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import type { Span } from "../../storage/storage.ts";
import { fileResponse } from "./api/file_response.ts";
import { redirect } from "./http/responses.ts";
import { escaped, parseAddress } from "./http/url.ts";

const READ_SIZE = 2 ** 16;

export async function staticFile(
  folder: string,
  request: Request,
  signal: AbortSignal,
  log: Log,
): Promise<Response> {
  const { segments, endsInSlash } = parseAddress(request.url);
  const names = [...segments.slice(1), ...endsInSlash ? ["index.html"] : []];
  const path = join(folder, ...names);
  const isInside = names.every((name) => !/^\.\.?$|[/\\]/.test(name));
  const info = isInside ? await Deno.stat(path).catch(() => undefined) : undefined;
  if (info?.isDirectory && !endsInSlash) return redirect(`/${segments.map(escaped).join("/")}/`);
  if (!info?.isFile) throw new TahoeError("not-found", "no such page");
  const file = { size: info.size, read: (span: Span) => readSpan(path, span) };
  return await fileResponse(file, { request, name: path, headers: {}, signal, log });
}

async function* readSpan(path: string, { offset, size }: Span): AsyncGenerator<Uint8Array> {
  using file = await Deno.open(path);
  await file.seek(offset, Deno.SeekMode.Start);
  while (size > 0) {
    const chunk = new Uint8Array(Math.min(size, READ_SIZE));
    const count = await file.read(chunk);
    if (!count) throw new TahoeError("io", "a static file shrank while it was being sent");
    size -= count;
    yield chunk.slice(0, count);
  }
}
