// Listens for SFTP clients.

import { type Accounts, loadAccounts } from "../../../config/files/accounts_file.ts";
import { Report } from "../../../config/diagnostic.ts";
import type { SftpConfig } from "../../../config/node_config.ts";
import { hostAndPort } from "../../../core/addresses.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { acceptAll } from "../../net/accept.ts";
import { acceptedBy, peerKeyOf } from "../../net/accepted.ts";
import { affordable } from "../../net/descriptors.ts";
import { openLibc } from "../../../base/system/libc.ts";
import type { GatewayFacts, GridTree } from "../../tree/grid_tree.ts";
import { Connection, type ServerParts } from "./connection.ts";
import { loadHostKey } from "./host_key.ts";
import { MAX_CONNECTIONS, MAX_LOGINS_PER_ADDRESS } from "./limits.ts";
import { Socket } from "./socket.ts";
import { Writers } from "./writer.ts";

export interface SftpServer extends AsyncDisposable {
  readonly port: number;
}

export async function serveSftp(
  gateway: GatewayFacts,
  tree: GridTree,
  nodeDirectory: string,
  config: SftpConfig,
): Promise<SftpServer> {
  const { log } = gateway;
  const { text: hostKey, fingerprint } = await loadHostKey(nodeDirectory, config);
  const stopping = new AbortController();
  const server: ServerParts = {
    gateway,
    tree,
    writers: new Writers(),
    stopping: stopping.signal,
    hostKey,
    accounts: () => currentAccounts(config.accountsFile, log),
  };
  const listener = listenOn(config.listen);
  const libc = openLibc();
  const limit = affordable(MAX_CONNECTIONS);
  const connections = new Set<Connection>();

  function admit(accepted: Deno.TcpConn): Promise<void> | undefined {
    const waiting = [...connections].filter(({ isLoggedIn }) => !isLoggedIn);
    const neighbours = waiting.filter(({ address }) => address === accepted.remoteAddr.hostname);
    const isCrowded = neighbours.length >= Math.min(MAX_LOGINS_PER_ADDRESS, limit / 2);
    const isFull = isCrowded || connections.size >= limit;
    const leaving = isFull ? (isCrowded ? neighbours : waiting).at(0) : undefined;
    if (isFull && !leaving) return void accepted.close();
    leaving?.close("it gave way to a newer connection");
    const cutOff = () =>
      libc && acceptedBy(libc, listener.addr).get(peerKeyOf(accepted.remoteAddr))?.();
    const connection = new Connection(new Socket(accepted, cutOff), server);
    connections.add(connection);
    connection.finished.then(() => connections.delete(connection));
    return leaving?.finished;
  }

  const accepting = acceptAll(listener, log, admit);
  const { port } = listener.addr;
  log("info", `SFTP on ${hostAndPort({ ...config.listen, port })}, host key ${fingerprint}`);
  return {
    port,
    async [Symbol.asyncDispose]() {
      listener.close();
      stopping.abort();
      await accepting;
      for (const connection of connections) connection.close("the node is stopping");
      await Promise.all([...connections].map(({ finished }) => finished));
      libc?.close();
    },
  };
}

function listenOn(endpoint: SftpConfig["listen"]): Deno.TcpListener {
  try {
    return Deno.listen({ hostname: endpoint.host, port: endpoint.port });
  } catch (cause) {
    throw new TahoeError("io", `cannot listen on ${hostAndPort(endpoint)}: ${messageOf(cause)}`, {
      hint: "stop what uses that port, or change [sftpd] port",
      cause,
    });
  }
}

/** Read for each connection, so a change needs no restart. A line with a mistake admits nobody. */
async function currentAccounts(path: string, log: Log): Promise<Accounts> {
  const report = new Report();
  const accounts = await loadAccounts(path, report);
  const mistake = report.diagnostics.find(({ severity }) => severity === "error");
  if (mistake) {
    log("warning", `${path}${mistake.span ? `:${mistake.span.line}` : ""}: ${mistake.message}`);
  }
  return accounts;
}
