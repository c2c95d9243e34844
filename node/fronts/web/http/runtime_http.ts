// The runtime's HTTP server, on one connection that we have accepted. `Deno.serve` accepts for
// itself: it takes every descriptor that a flood asks for, and ends at the first accept that fails.
// This is the internal function beneath it. The tests of the web port fail if it changes.

import { onAbort } from "../../../../base/cancel.ts";
import { closeQuietly } from "../../../net/stream.ts";

type Serve = (request: Request, completed: Promise<void>) => Promise<Response>;

interface Internals {
  serveHttpOnConnection(
    connection: Deno.Conn,
    signal: { addEventListener(type: "abort", cancel: () => void): void },
    handler: Deno.ServeHandler,
    onError: (error: unknown) => Response,
    onListen: () => void,
  ): Deno.HttpServer;
  readonly core: { createCancelHandle(): number; tryClose(resource: number): void };
}

const internals: Internals = Reflect.get(Deno, Reflect.get(Deno, "internal"));

/** Resolves once the connection has ended, or has become a WebSocket. It never rejects. */
export function serveConnection(
  connection: Deno.Conn,
  signal: AbortSignal,
  serve: Serve,
  onError: (error: unknown) => Response,
): Promise<void> {
  const { core } = internals;
  const server = internals.serveHttpOnConnection(
    connection,
    // Cancelling throws if the server is already ending, which is some turns before it says so.
    { addEventListener: (_, close) => void onAbort(signal, () => closeQuietly({ close })) },
    async (request, { completed }) => {
      const response = await serve(request, completed);
      // An upgrade ends this server, which then closes its WebSockets unless it is forgotten first.
      if (response.status === 101) core.tryClose(resource);
      return response;
    },
    onError,
    () => {},
  );
  // Resources are numbered in order, and the server does not tell its own number.
  const resource = core.createCancelHandle() - 1;
  core.tryClose(resource + 1);
  return server.finished.catch(() => {});
}
