import type { ListenEndpoint } from "../../config/node_config.ts";
import { hostAndPort } from "../../core/addresses.ts";
import { messageOf, TahoeError } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import type { Handler } from "./app.ts";
import { errorResponse } from "./errors.ts";

export interface WebServer extends AsyncDisposable {
  /** With the real port, and ending in a slash. */
  readonly url: string;
}

export function serveWeb(endpoint: ListenEndpoint, handler: Handler, log: Log): WebServer {
  const stopping = new AbortController();
  const open = new Set<AbortController>();
  const answering = new Set<Promise<Response>>();

  async function answer(request: Request, info: Deno.ServeHandlerInfo): Promise<Response> {
    const controller = new AbortController();
    open.add(controller);
    info.completed.catch(() => controller.abort()).finally(() => open.delete(controller));
    try {
      return await handler(request, controller.signal);
    } catch (error) {
      return errorResponse(error, log);
    }
  }

  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    const { host: hostname, port } = endpoint;
    server = Deno.serve(
      { hostname, port, signal: stopping.signal, onListen() {} },
      (request, info) => {
        const response = answer(request, info).finally(() => answering.delete(response));
        answering.add(response);
        return response;
      },
    );
  } catch (cause) {
    throw new TahoeError("io", `cannot listen on ${hostAndPort(endpoint)}: ${messageOf(cause)}`, {
      hint: "stop what uses that port, or change [node] web.port",
      cause,
    });
  }

  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[endpoint.host] ?? endpoint.host;
  return {
    url: `http://${hostAndPort({ host, port: server.addr.port })}/`,
    async [Symbol.asyncDispose]() {
      // Uploads withdraw their unfinished shares first, while the servers are still connected.
      for (const controller of open) controller.abort();
      stopping.abort();
      await Promise.all(answering);
    },
  };
}
