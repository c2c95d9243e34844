// Wires the parts of a node together, and takes them apart again in the reverse order.

import { join } from "node:path";
import { replaceFile } from "../config/durable.ts";
import { type Identity, loadIdentity } from "../config/identity.ts";
import type { NodeConfig } from "../config/node_config.ts";
import { randomBytes } from "../core/bytes.ts";
import { systemClock } from "../core/clock.ts";
import { type Log, NO_LOG } from "../core/log.ts";
import { type Context, createContext } from "./files/context.ts";
import { connectOverHttp } from "./grid/connect.ts";
import { Roster } from "./grid/roster.ts";
import { lockNodeDirectory } from "./lock.ts";
import { dialDirect } from "./net/dial.ts";
import { SharedPort } from "./net/shared_port.ts";
import { DiskStore } from "./storage/disk/store.ts";
import { storageHandler } from "./storage/http/server.ts";

export interface RunningNode {
  readonly webUrl?: string;
  readonly files: Context;
  stop(): Promise<void>;
}

interface Assembly {
  readonly config: NodeConfig;
  readonly identity: Identity;
  readonly log: Log;
  readonly parts: AsyncDisposableStack;
}

/** If it fails, nothing is left running. */
export async function startNode(
  config: NodeConfig,
  { log = NO_LOG }: { log?: Log } = {},
): Promise<RunningNode> {
  await using parts = new AsyncDisposableStack();
  parts.use(await lockNodeDirectory(config.directory));
  const assembly = { config, identity: await loadIdentity(config), log, parts };
  await startListener(assembly);
  const files = startGateway(assembly);
  const webUrl = await startWeb(assembly, files);
  const running = parts.move();
  return { webUrl, files, stop: () => running.disposeAsync() };
}

async function startListener(assembly: Assembly): Promise<void> {
  const { config, identity, log, parts } = assembly;
  if (!config.tub) return;
  const store = await openStore(assembly);
  const https = store && storageHandler({ store, swissnum: identity.storage!.furl.swissnum, log });
  const port = await SharedPort.listen({ endpoints: config.tub.listen, identity, https, log });
  parts.defer(() => port.close());
}

async function openStore(
  { config, identity, log, parts }: Assembly,
): Promise<DiskStore | undefined> {
  if (!config.storage) return;
  const { tubId } = identity.certificate;
  const store = await DiskStore.open({ ...config.storage, tubId, clock: systemClock, log });
  parts.defer(() => store.close());
  return store;
}

function startGateway({ config, identity, log, parts }: Assembly): Context {
  const roster = new Roster({
    connect: (entry, signal) => connectOverHttp(entry, dialDirect, signal),
    preferred: config.client.preferredServers,
    clock: systemClock,
    random: Math.random,
    log,
  });
  parts.defer(() => roster.close());
  for (const entry of config.staticServers) roster.set(entry);
  return parts.use(createContext({
    roster,
    client: config.client,
    leaseSecret: identity.leaseSecret,
    convergenceSecret: identity.convergenceSecret,
    tempDirectory: config.tempDirectory,
    clock: systemClock,
    randomBytes,
    log,
  }));
}

async function startWeb(
  { config, log, parts }: Assembly,
  files: Context,
): Promise<string | undefined> {
  const token = randomBytes(32).toBase64({ alphabet: "base64url" });
  await replaceFile(join(config.directory, "private", "api_auth_token"), `${token}\n`, 0o600);
  const urlFile = join(config.directory, "node.url");
  // Commands would otherwise send caps to whatever takes the port next.
  const withdrawUrl = (): Promise<void> => Deno.remove(urlFile).catch(() => {});
  await withdrawUrl();
  if (!config.web) return;
  const [{ webApi }, { serveWeb }] = await Promise.all([
    import("./web/app.ts"),
    import("./web/server.ts"),
  ]);
  const { url } = parts.use(serveWeb(config.web.listen, webApi(files), log));
  await replaceFile(urlFile, `${url}\n`);
  parts.defer(withdrawUrl);
  return url;
}
