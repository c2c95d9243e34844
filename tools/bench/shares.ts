// One of our servers with very many shares against one with next to none, just after they start.

import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Gateway } from "../../node/tree/web/client.ts";
import { toBase32 } from "../../core/base32.ts";
import { randomBytes } from "../../base/bytes.ts";
import { KEY_SIZE } from "../../core/keys.ts";
import { Grid } from "../grid/grid.ts";
import type { GridNode } from "../grid/node.ts";
import { runOk } from "../grid/process.ts";
import { RandomFile } from "./files.ts";
import { type Context, type Result, takeTurns, timed } from "./group.ts";
import { median } from "./report.ts";

// A server begins to crawl its shares after two seconds, so most of a turn competes with that.
const FULL = { count: 100_000, rounds: 3, starts: 7, workMs: 5_000 };
const QUICK = { count: 2_000, rounds: 1, starts: 1, workMs: 500 };
const FILE_SIZE = 1_000;
/** Keeps the empty server nearly so. */
const PAUSE_MS = 50;
const START_POLL_MS = 2;
/** What counts as the same, for times of a few milliseconds. */
const SAME = 1.25;
const WORK = ["start", "list", "read", "upload"] as const;

/** In seconds. */
type Times = Record<typeof WORK[number], number[]>;

interface Pair {
  readonly server: GridNode;
  readonly gateway: GridNode;
}

export async function shares({ quick, grids }: Context): Promise<Result[]> {
  const { count, rounds, starts, workMs } = quick ? QUICK : FULL;
  await grids.rest();
  await using grid = new Grid();
  const pairs = { empty: await addPair(grid), full: await addPair(grid) };
  await takeTurn(pairs.full, 0);
  await fill(pairs.full.server, count);
  const turns = await takeTurns(
    ["empty", "full"],
    rounds,
    (one) => takeTurn(pairs[one], workMs, starts),
  );
  return WORK.flatMap((work) => {
    const [empty, full] = [turns.empty, turns.full]
      .map((all) => 1000 * median(all.flatMap((times) => times[work])));
    return [
      { name: `${work}, empty`, unit: "ms", value: empty },
      { name: `${work}, ${count} shares`, unit: "ms", value: full },
      { name: `${work}, growth`, unit: "times", value: full / empty, limit: SAME },
    ];
  });
}

async function addPair(grid: Grid): Promise<Pair> {
  const server = await grid.addServer({ start: false });
  const shares = { needed: 1, happy: 1, total: 1 };
  return { server, gateway: await grid.addGateway({ servers: [server], shares, start: false }) };
}

/** Copies a share that the server wrote itself to `count` random storage indexes. */
async function fill(server: GridNode, count: number): Promise<void> {
  const share = await Deno.readFile((await server.shareFiles())[0]);
  for (let i = 0; i < count; i++) {
    const bucket = toBase32(randomBytes(KEY_SIZE));
    const path = server.path("storage", "shares", bucket.slice(0, 2), bucket, "0");
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, share);
  }
  await runOk(["sync", "--file-system", server.directory]);
}

async function takeTurn(
  { server, gateway: node }: Pair,
  workMs: number,
  starts = 1,
): Promise<Times> {
  const times: Times = { start: [], list: [], read: [], upload: [] };
  for (let i = 0; i < starts; i++) {
    if (i > 0) await server.stop();
    times.start.push(await secondsToStart(server));
  }
  await node.start();
  await node.waitForServers(1);
  using gateway = new Gateway(node.url);
  const file = new RandomFile(FILE_SIZE);
  const end = performance.now() + workMs;
  do {
    file.renew();
    times.upload.push(await file.upload(gateway));
    // A check without verification asks the server only which shares it has.
    const route = `uri/${file.cap}?t=check&output=JSON`;
    const [report, seconds] = await timed(() => gateway.text("POST", route));
    if (!JSON.parse(report).results.healthy) throw new Error("a stored share was not listed");
    times.list.push(seconds);
    times.read.push((await file.download(gateway)).last);
    await sleep(PAUSE_MS);
  } while (performance.now() < end);
  await node.stop();
  await server.stop();
  return times;
}

// `start` looks at the log too seldom to be timed itself.
async function secondsToStart(server: GridNode): Promise<number> {
  const starting = server.start();
  const [, seconds] = await timed(async () => {
    while (!server.running || !server.daemon.log().includes("client running")) {
      await Promise.race([starting, sleep(START_POLL_MS)]);
    }
  });
  await starting;
  return seconds;
}
