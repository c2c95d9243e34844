// Small operations, one at a time, as rates so that more is better here too.

import { setTimeout as sleep } from "node:timers/promises";
import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import { IN_A_ROW, smallFiles } from "./files.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, type Result, samplesOf, timed } from "./group.ts";
import { median } from "./report.ts";

const LS_RUNS = 3;
/** Long enough for our gateway to fill its pool of keys. */
const REST_MS = 7_000;

const WORK = {
  upload: { name: "upload of 10 kB", goal: 4 },
  download: { name: "download of 10 kB", goal: 5 },
  mkdir: { name: "mkdir on a rested gateway", goal: 5 },
  link: { name: "link into a directory", goal: 8 },
  ls: { name: "tahoe ls, whole process", goal: 10 },
} as const;

type Rates = Record<keyof typeof WORK, number>;

export async function latency({ quick, grids }: Context): Promise<Result[]> {
  const turns = await alternate(quick ? 1 : 3, (by) => takeTurn(grids, by));
  return Object.entries(WORK).map(([work, { name, goal }]) => {
    const samples = samplesOf(turns, (rates) => rates[work as keyof Rates]);
    return { name, unit: "operations/s", samples, goal };
  });
}

async function takeTurn(grids: Grids, by: Implementation): Promise<Rates> {
  const node = await grids.use(by);
  using gateway = new Gateway(node.url);
  if (by === "ours") await sleep(REST_MS);
  const { caps, upload, download } = await smallFiles(gateway);
  const [[root], mkdir] = await inARow(() => gateway.cap("POST", "uri?t=mkdir"));
  const [, link] = await inARow((i) =>
    gateway.text("PUT", `uri/${root}/f${i}?t=uri`, { body: contentOf(caps[i]) })
  );
  const listings: number[] = [];
  for (let run = 0; run < LS_RUNS; run++) {
    const [{ text }, seconds] = await timed(() => node.cliOk(["ls", root]));
    if (text.trim().split("\n").length !== IN_A_ROW) throw new Error(`ls lost a link (${by})`);
    listings.push(seconds);
  }
  return { upload, download, mkdir, link, ls: 1 / median(listings) };
}

/** The results, and how many there were in a second. */
async function inARow<T>(action: (index: number) => Promise<T>): Promise<[T[], number]> {
  const results: T[] = [];
  const [, seconds] = await timed(async () => {
    for (let i = 0; i < IN_A_ROW; i++) results.push(await action(i));
  });
  return [results, IN_A_ROW / seconds];
}
