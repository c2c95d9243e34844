// The side of a node that finds servers, and stores and fetches files through them.

import { join } from "node:path";
import { type Identity, ownServerEntry, withSwissnum } from "../../config/identity/identity.ts";
import type { ServerEntry } from "../../config/node_config.ts";
import { equalBytes, randomBytes } from "../../base/bytes.ts";
import { systemClock as clock } from "../../base/clock.ts";
import { Blacklist } from "../tree/blacklist.ts";
import { GridTree } from "../tree/grid_tree.ts";
import type { Assembly } from "./assembly.ts";
import { startDirectories } from "./directories.ts";
import { type Context, createContext } from "../files/context.ts";
import type { DeclaredDirectories } from "../files/declared/directories.ts";
import { HelperConnection } from "../files/helper/connection.ts";
import { ledgerFileAt } from "../files/ledger/file.ts";
import { Ledger } from "../files/ledger/ledger.ts";
import { KeyPool } from "../files/mutable/key_pool.ts";
import { connectTo } from "../grid/connect.ts";
import { Discovery } from "../grid/introducer/discovery.ts";
import { connectToIntroducer } from "../grid/introducer/protocol.ts";
import { Roster } from "../grid/roster.ts";
import type { StorageConnection } from "../grid/server.ts";
import type { Storage } from "../storage/storage.ts";

export interface GatewayService {
  readonly files: Context;
  readonly tree: GridTree;
  readonly discovery: Discovery;
  readonly directories: DeclaredDirectories;
}

/** `store` is the node's own, if it has one. */
export async function startGateway(
  assembly: Assembly<Identity>,
  store?: Storage,
): Promise<GatewayService> {
  const { config, identity, routes, tub, log, parts } = assembly;
  const { forceFoolscap } = config.client;
  const ledgerFile = ledgerFileAt(join(config.directory, "private", "ledger.journal"));
  const ledger = await Ledger.open(ledgerFile, log);
  // Its own public address may well be out of its reach, behind NAT.
  const isOwn = ({ furl }: ServerEntry): boolean =>
    equalBytes(furl.tubId, identity.certificate.tubId) &&
    assembly.swissnums.accepts("storage", furl.swissnum);
  const roster = new Roster({
    connect: (entry, signal) =>
      store && isOwn(entry) ? ownConnection(store) : connectTo(
        entry,
        { dial: routes.dialWith(entry.connections), tub, forceFoolscap },
        signal,
      ),
    preferred: config.client.preferredServers,
    gridManagers: config.client.gridManagers,
    clock,
    random: Math.random,
    log,
  });
  parts.defer(() => roster.close());
  roster.setZones(config.zones);
  const discovery = await startDiscovery(assembly, roster);
  const cores = navigator.hardwareConcurrency;
  const isBusy = (): boolean => files.history.hasActive;
  const keys = parts.use(new KeyPool(clock, { cores, isBusy }));
  // A server that is no one's gateway should not spend its start on keys.
  if (config.web && !config.storage) keys.fillSoon();
  const { helper: furl } = config.client;
  // A helper that shares its gateways' settings has nothing to gain from itself.
  const helper = furl && !equalBytes(furl.tubId, identity.certificate.tubId)
    ? parts.use(new HelperConnection({ furl, tub, clock, random: Math.random, log }))
    : undefined;
  const files: Context = parts.use(createContext({
    roster,
    helper,
    client: config.client,
    leaseSecret: identity.leaseSecret,
    convergenceSecret: identity.convergenceSecret,
    tempDirectory: config.tempDirectory,
    keys,
    cores,
    ledger,
    clock,
    randomBytes,
    log,
  }));
  const blacklist = new Blacklist(join(config.directory, "access.blacklist"), clock);
  const directories = await startDirectories(assembly, files, discovery);
  return { files, tree: new GridTree(files, blacklist), discovery, directories };
}

async function startDiscovery(
  { config, identity, tub, swissnums, log, parts }: Assembly<Identity>,
  roster: Roster,
): Promise<Discovery> {
  const server = ownServerEntry(config, identity);
  const discovery = new Discovery({
    roster,
    own: server && { server, key: identity.nodeKey },
    directory: config.directory,
    connect: (furl, signal) => connectToIntroducer(tub, furl, config.nickname, signal),
    clock,
    random: Math.random,
    randomBytes,
    log,
  });
  parts.defer(() => discovery.close());
  if (server) {
    swissnums.watch("storage", ({ current }) => discovery.setOwn(withSwissnum(server, current)));
  }
  discovery.setStaticServers(config.staticServers);
  await discovery.setIntroducers(config.introducers);
  return discovery;
}

async function ownConnection(storage: Storage): Promise<StorageConnection> {
  return { storage, version: await storage.version(), route: "this node's own disk", close() {} };
}
