import { createPrivateKey, X509Certificate } from "node:crypto";
import type { WebEndpoint } from "../../config/node_config.ts";
import { hostAndPort } from "../../core/addresses.ts";
import { messageOf, TahoeError } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { acceptedBy, peerKeyOf } from "../net/accepted.ts";
import { openLibc } from "../net/libc.ts";
import type { Handler } from "./app.ts";
import { Clients } from "./clients.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { MAX_CONNECTIONS, SWEEP_MILLISECONDS } from "./limits.ts";

// One file may hold both.
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const PRIVATE_KEY = /-----BEGIN ((?:RSA |EC )?PRIVATE KEY)-----[^-]+-----END \1-----/;

export interface WebServer extends AsyncDisposable {
  /** With the real port, and ending in a slash. */
  readonly url: string;
}

export async function serveWeb(
  endpoint: WebEndpoint,
  handler: Handler,
  log: Log,
): Promise<WebServer> {
  const tls = endpoint.tls && await readTls(endpoint.tls);
  const stopping = new AbortController();
  const clients = new Clients(log);
  const answering = new Set<Promise<Response>>();

  async function answer(
    request: Request,
    { remoteAddr, completed }: Deno.ServeHandlerInfo<Deno.NetAddr>,
  ): Promise<Response> {
    const exchange = clients.begin(libc && peerKeyOf(remoteAddr), completed);
    if (!exchange) {
      const text = `the node is already answering ${MAX_CONNECTIONS} requests\n`;
      return textResponse(text, 503, { "retry-after": "1" });
    }
    let response: Response;
    try {
      response = await handler(exchange.watchUpload(request), exchange.controller.signal);
    } catch (error) {
      response = errorResponse(error, log);
    }
    return exchange.watchDownload(response);
  }

  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    const { host: hostname, port } = endpoint;
    server = Deno.serve(
      { hostname, port, ...tls, signal: stopping.signal, onListen() {} },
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

  const libc = openLibc();
  if (!libc) log("warning", "the web port cannot close idle or excess connections on this system");
  const sweeper = libc &&
    setInterval(() => clients.sweep(acceptedBy(libc, server.addr)), SWEEP_MILLISECONDS);

  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[endpoint.host] ?? endpoint.host;
  return {
    url: `${tls ? "https" : "http"}://${hostAndPort({ host, port: server.addr.port })}/`,
    async [Symbol.asyncDispose]() {
      clearInterval(sweeper);
      libc?.close();
      // Uploads withdraw their unfinished shares first, while the servers are still connected.
      for (const { controller } of clients.exchanges) controller.abort();
      stopping.abort();
      await Promise.all(answering);
    },
  };
}

async function readTls(
  paths: NonNullable<WebEndpoint["tls"]>,
): Promise<{ key: string; cert: string }> {
  const all = [paths.key, ...paths.certificates];
  try {
    const [keyFile, ...chain] = await Promise.all(all.map((path) => Deno.readTextFile(path)));
    const certificates = chain.join("\n").match(CERTIFICATE);
    if (!certificates) throw new Error("there is no certificate");
    const key = PRIVATE_KEY.exec(keyFile)?.[0];
    if (!key) throw new Error("there is no unencrypted private key");
    if (!new X509Certificate(certificates[0]).checkPrivateKey(createPrivateKey(key))) {
      throw new Error("the certificate is for another key");
    }
    return { key, cert: certificates.join("\n") };
  } catch (cause) {
    const files = [...new Set(all)].join(" and ");
    throw new TahoeError("config", `cannot serve HTTPS with ${files}: ${messageOf(cause)}`, {
      hint: "[node] web.port names a PEM key with privateKey=, and its certificate with certKey=",
      cause,
    });
  }
}
