// Listens for SFTP clients.

import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { type Accounts, loadAccounts } from "../../config/accounts_file.ts";
import { Report } from "../../config/diagnostic.ts";
import type { SftpConfig } from "../../config/node_config.ts";
import { hostAndPort } from "../../core/addresses.ts";
import { messageOf, TahoeError } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { Blacklist } from "../files/blacklist.ts";
import type { Context } from "../files/context.ts";
import { Connection, type Gate } from "./connection.ts";
import { loadHostKey } from "./host_key.ts";
import { MAX_CONNECTIONS, MAX_LOGINS_PER_ADDRESS } from "./limits.ts";
import { Writers } from "./writer.ts";

export interface SftpServer extends AsyncDisposable {
  readonly port: number;
}

export async function serveSftp(
  context: Context,
  nodeDirectory: string,
  config: SftpConfig,
): Promise<SftpServer> {
  const { clock, log } = context;
  const { text: hostKey, fingerprint } = await loadHostKey(nodeDirectory, config);
  const stopping = new AbortController();
  const gate: Gate = {
    context,
    blacklist: new Blacklist(join(nodeDirectory, "access.blacklist"), clock),
    writers: new Writers(),
    stopping: stopping.signal,
    hostKey,
    accounts: () => currentAccounts(config.accountsFile, log),
  };
  const connections = new Set<Connection>();
  const listener = createServer((socket) => {
    const waiting = [...connections]
      .filter(({ address, isLoggedIn }) => !isLoggedIn && address === socket.remoteAddress);
    if (connections.size >= MAX_CONNECTIONS || waiting.length >= MAX_LOGINS_PER_ADDRESS) {
      return void socket.destroy();
    }
    const connection = new Connection(socket, gate);
    connections.add(connection);
    connection.finished.then(() => connections.delete(connection));
  });
  try {
    await once(listener.listen(config.listen.port, config.listen.host), "listening");
  } catch (cause) {
    const message = `cannot listen on ${hostAndPort(config.listen)}: ${messageOf(cause)}`;
    throw new TahoeError("io", message, {
      hint: "stop what uses that port, or change [sftpd] port",
      cause,
    });
  }
  listener.on("error", (error) => log("warning", `SFTP cannot accept: ${messageOf(error)}`));
  const { port } = listener.address() as AddressInfo;
  log("info", `SFTP on ${hostAndPort({ ...config.listen, port })}, host key ${fingerprint}`);
  return {
    port,
    async [Symbol.asyncDispose]() {
      const closed = new Promise((resolve) => listener.close(resolve));
      stopping.abort();
      for (const connection of connections) connection.close("the node is stopping");
      await Promise.all([closed, ...[...connections].map(({ finished }) => finished)]);
    },
  };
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
