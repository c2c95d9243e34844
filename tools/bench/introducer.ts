// An introducer with many servers and subscribers, and a gateway that uses all of those servers.

import { randomFillSync, X509Certificate } from "node:crypto";
import { parse } from "yaml";
import type { ServerEntry } from "../../config/node_config.ts";
import { readAnnouncement } from "../../config/files/server_entry.ts";
import { parseFurl } from "../../core/addresses.ts";
import { equalBytes, randomBytes } from "../../base/bytes.ts";
import { parseSelfSigned } from "../../core/certificate.ts";
import { systemClock } from "../../base/clock.ts";
import { generatePrivateKeyPem, issueCertificate } from "../../core/issue_certificate.ts";
import { NO_LOG } from "../../base/log.ts";
import { NODE_KEY_SIZE, nodeKeyOf } from "../../core/node_key.ts";
import { Tub } from "../../node/foolscap/tub.ts";
import { sign, type Signed, STORAGE_SERVICE } from "../../node/grid/introducer/announcement.ts";
import { storageAnnouncement } from "../../node/grid/introducer/announcement.ts";
import { connectToIntroducer } from "../../node/grid/introducer/protocol.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { Grid } from "../grid/grid.ts";
import type { GridNode } from "../grid/node.ts";
import { SHARES } from "./grids.ts";
import { type Context, MIB, type Result, timed } from "./group.ts";
import { peakMemoryOf } from "./usage.ts";

const SERVERS_PER_SUBSCRIBER = 10;
/** Every announcement has a key of its own, and the address of one of this many processes. */
const REAL_SERVERS = 5;
const FILE_MIB = 8;

export async function introducer({ quick, grids }: Context): Promise<Result[]> {
  await grids.rest();
  const results = [];
  for (const subscribers of quick ? [2] : [10, 100]) results.push(...await measure(subscribers));
  return results;
}

async function measure(subscribers: number): Promise<Result[]> {
  const count = subscribers * SERVERS_PER_SUBSCRIBER;
  await using grid = new Grid();
  const [node] = await Promise.all([grid.addIntroducer(), grid.addServers(REAL_SERVERS)]);
  // However many names a server goes by, it counts once towards happiness.
  const shares = { ...SHARES, happy: REAL_SERVERS };
  const gateway = await grid.addGateway({ introducers: [node], shares, start: false });
  const announcements = announcementsFor(grid, count);
  await using tubs = new AsyncDisposableStack();
  const spread = await broadcast(node, await newTubs(subscribers, tubs), announcements);

  const [, joining] = await timed(async () => {
    await gateway.start();
    await gateway.waitForServers(count);
  });
  const body = randomFillSync(new Uint8Array(FILE_MIB * MIB));
  const [cap, upload] = await timed(async () => {
    return await (await gateway.fetch("uri", { method: "PUT", body })).text();
  });
  if (!cap.startsWith("URI:")) throw new Error(`the upload failed: ${cap}`);
  if (!equalBytes(await (await gateway.fetch(`uri/${cap}`)).bytes(), body)) {
    throw new Error("the fetched file differs from the stored one");
  }

  const [introducerMemory, gatewayMemory] = [node, gateway].map((one) => peakMemoryOf(one) / MIB);
  await gateway.stop();
  await node.stop();
  const [, fromCache] = await timed(async () => {
    await gateway.start();
    await gateway.waitForServers(count);
  });

  const figure = (name: string, unit: string, value: number): Result => {
    return { name: `${count} servers: ${name}`, unit, value };
  };
  return [
    figure(`${subscribers} subscribers hear all`, "s", spread),
    figure("the introducer's peak memory", "MiB", introducerMemory),
    figure("a gateway starts and connects to all", "s", joining),
    figure(`it uploads ${FILE_MIB} MiB`, "s", upload),
    figure("its peak memory", "MiB", gatewayMemory),
    figure("it starts and connects from its cache alone", "s", fromCache),
    figure("its peak memory then", "MiB", peakMemoryOf(gateway) / MIB),
  ];
}

/** Resolves to the seconds from the first announcement until every tub has heard every one. */
async function broadcast(node: GridNode, tubs: Tub[], announcements: Signed[]): Promise<number> {
  const furl = parseFurl(node.read("private/introducer.furl"));
  let heard = 0;
  const links = await Promise.all(tubs.map(async (tub) => {
    const link = await connectToIntroducer(tub, furl, "subscriber");
    await link.subscribe(STORAGE_SERVICE, (batch) => void (heard += [...batch].length));
    return link;
  }));
  const [, seconds] = await timed(async () => {
    await Promise.all(announcements.map((signed, i) => links[i % links.length].publish(signed)));
    await node.daemon.waitFor("all to hear", () => heard === tubs.length * announcements.length);
  });
  return seconds;
}

function announcementsFor(grid: Grid, count: number): Signed[] {
  const entries = parse(grid.serversYaml()).storage as Record<string, { ann: never }>;
  const real = Object.entries(entries).map(([id, { ann }]) => readAnnouncement(id, ann).server!);
  return Array.from({ length: count }, (_, i) => {
    const server: ServerEntry = { ...real[i % real.length], permutationSeed: randomBytes(32) };
    const key = nodeKeyOf(randomBytes(NODE_KEY_SIZE));
    return sign(storageAnnouncement(server, 1, randomBytes(32)), key);
  });
}

async function newTubs(count: number, owner: AsyncDisposableStack): Promise<Tub[]> {
  return await Promise.all(Array.from({ length: count }, async () => {
    const privateKeyPem = await generatePrivateKeyPem();
    const certificatePem = await issueCertificate(privateKeyPem);
    const certificate = parseSelfSigned(new X509Certificate(certificatePem).raw);
    const identity = { certificate, certificatePem, privateKeyPem };
    const tub = new Tub({ identity, hints: [], dial: dialDirect, clock: systemClock, log: NO_LOG });
    return owner.adopt(tub, () => tub.close());
  }));
}
