import assert from "node:assert/strict";
import { webApi } from "../../node/fronts/web/app.ts";
import { maintenanceOf } from "../../node/upkeep/maintenance.ts";
import { LocalGrid } from "../support/local_grid.ts";

/** The web API on a grid in this process, with no socket. */
export async function localWeb(client = {}) {
  const parts = new AsyncDisposableStack();
  const grid = parts.use(
    await LocalGrid.start(2, { needed: 1, happy: 2, total: 2, maxSegmentSize: 2 ** 17, ...client }),
  );
  const handler = webApi(grid.gateway, {
    tree: grid.tree,
    maintenance: maintenanceOf(grid.gateway, grid.tree),
    discovery: { introducers: [] },
    nodeDirectory: grid.scratch.folder,
    staticDirectory: grid.scratch.path("public_html"),
    parts,
  });
  const send = async (method: string, path: string, body?, headers?): Promise<Response> => {
    const request = new Request(`http://gateway${path}`, { method, body, headers });
    const response = await handler(request, new AbortController().signal);
    // A chunk is freed when the next is asked for, so take a copy as the HTTP server does.
    const chunks = [];
    for await (const chunk of response.body ?? []) chunks.push(chunk.slice());
    return new Response(response.body && new Blob(chunks), response);
  };
  const ok = async (method: string, path: string, body?): Promise<string> => {
    const response = await send(method, path, body);
    const text = await response.text();
    assert.ok(response.status < 400, `${response.status} ${text}`);
    return text;
  };
  const status = async (method: string, path: string, body?, headers?): Promise<number> => {
    return (await send(method, path, body, headers)).status;
  };
  return { grid, handler, send, ok, status, [Symbol.asyncDispose]: () => parts.disposeAsync() };
}
