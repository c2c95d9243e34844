import { createPrivateKey, X509Certificate } from "node:crypto";
import type { WebEndpoint } from "../../../../config/node_config.ts";
import { urlOf } from "../../../../config/files/web_url.ts";
import { hostAndPort } from "../../../../core/addresses.ts";
import { messageOf, TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { acceptAll } from "../../../net/accept.ts";
import { acceptedBy, peerKeyOf } from "../../../net/accepted.ts";
import { affordable } from "../../../net/descriptors.ts";
import { openLibc } from "../../../../base/system/libc.ts";
import type { Handler } from "../app.ts";
import { Client, Clients } from "./clients.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { MAX_CONNECTIONS, SWEEP_MILLISECONDS } from "./limits.ts";
import { serveConnection } from "./runtime_http.ts";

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
  { setting = "web.port", maxConnections = MAX_CONNECTIONS } = {},
): Promise<WebServer> {
  const tls = endpoint.tls && await readTls(endpoint.tls, setting);
  const listener = listenOn(endpoint, setting, tls);
  const limit = affordable(maxConnections);
  const clients = new Clients(limit, log);
  const answering = new Set<Promise<Response>>();
  const libc = openLibc();

  async function answer(
    client: Client,
    request: Request,
    completed: Promise<void>,
  ): Promise<Response> {
    const exchange = clients.begin(client, completed);
    if (!exchange) {
      const text = `the node is already answering ${limit} requests\n`;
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

  function admit(connection: Deno.Conn<Deno.NetAddr>): Promise<unknown> | undefined {
    const client = new Client(connection.remoteAddr);
    const serve = (request: Request, completed: Promise<void>): Promise<Response> => {
      const response = answer(client, request, completed).finally(() => answering.delete(response));
      answering.add(response);
      return response;
    };
    const onError = (error: unknown): Response => errorResponse(error, log);
    // A WebSocket leaves here too: it has its own pings and its own limit.
    client.ended = serveConnection(connection, client.controller.signal, serve, onError)
      .then(() => void clients.open.delete(client));
    clients.open.add(client);
    return clients.isOverrun ? hangUp(clients.sweep()) : undefined;
  }

  function hangUp(leaving: readonly Client[]): Promise<unknown> | undefined {
    if (leaving.length === 0) return;
    const sockets = libc && acceptedBy(libc, listener.addr);
    for (const { peer } of leaving) sockets?.get(peerKeyOf(peer))?.();
    for (const client of leaving) {
      for (const { controller } of [...client.exchanges, client]) controller.abort();
    }
    return Promise.all(leaving.map(({ ended }) => ended));
  }

  const accepting = acceptAll(listener, log, admit);
  const sweeper = setInterval(() => hangUp(clients.sweep()), SWEEP_MILLISECONDS);
  return {
    url: urlOf({ ...endpoint, port: listener.addr.port }),
    async [Symbol.asyncDispose]() {
      clearInterval(sweeper);
      listener.close();
      // Uploads withdraw their unfinished shares first, while the servers are still connected.
      for (const { controller } of clients.exchanges) controller.abort();
      await accepting;
      hangUp([...clients.open]);
      libc?.close();
      await Promise.all(answering);
    },
  };
}

function listenOn(
  endpoint: WebEndpoint,
  setting: string,
  tls?: Deno.TlsCertifiedKeyPem,
): Deno.Listener<Deno.Conn<Deno.NetAddr>, Deno.NetAddr> {
  const address = { hostname: endpoint.host, port: endpoint.port };
  try {
    if (!tls) return Deno.listen(address);
    return Deno.listenTls({ ...address, ...tls, alpnProtocols: ["h2", "http/1.1"] });
  } catch (cause) {
    throw new TahoeError("io", `cannot listen on ${hostAndPort(endpoint)}: ${messageOf(cause)}`, {
      hint: `stop what uses that port, or change [node] ${setting}`,
      cause,
    });
  }
}

async function readTls(
  paths: NonNullable<WebEndpoint["tls"]>,
  setting: string,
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
      hint: `[node] ${setting} names a PEM key with privateKey=, and its certificate with certKey=`,
      cause,
    });
  }
}
