// Small operations, one at a time, as rates so that more is better here too.

import { setTimeout as sleep } from "node:timers/promises";
import { Gateway, textOfBody } from "../../cli/gateway.ts";
import { concat, equalBytes, randomBytes, utf8 } from "../../core/bytes.ts";
import type { Implementation } from "../grid/implementations.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, type Result, timed } from "./group.ts";

const FILE_SIZE = 10_000;
const IN_A_ROW = 7;
const MAX_CAP_BYTES = 4096;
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
    const ratesOf = (all: Rates[]): number[] => all.map((rates) => rates[work as keyof Rates]);
    const samples = { ours: ratesOf(turns.ours), python: ratesOf(turns.python) };
    return { name, unit: "a second", samples, goal };
  });
}

async function takeTurn(grids: Grids, by: Implementation): Promise<Rates> {
  const node = await grids.use(by);
  const gateway = new Gateway(node.url);
  const ask = async (method: string, route: string, content?: Uint8Array): Promise<string> => {
    const body = content && { length: content.length, pieces: [content] };
    using answer = await gateway.request(method, route, { body });
    return await textOfBody(answer, MAX_CAP_BYTES);
  };
  const fetchWhole = async (cap: string): Promise<Uint8Array> => {
    using answer = await gateway.request("GET", `uri/${cap}`);
    return concat(await Array.fromAsync(answer.body, (piece) => piece.slice()));
  };

  if (by === "ours") await sleep(REST_MS);
  const files = Array.from({ length: IN_A_ROW }, () => randomBytes(FILE_SIZE));
  const [caps, upload] = await inARow((i) => ask("PUT", "uri", files[i]));
  const [copies, download] = await inARow((i) => fetchWhole(caps[i]));
  if (!copies.every((copy, i) => equalBytes(copy, files[i]))) {
    throw new Error(`a file that came back differs from the one stored (${by})`);
  }
  const [[root], mkdir] = await inARow(() => ask("POST", "uri?t=mkdir"));
  const [, link] = await inARow((i) => ask("PUT", `uri/${root}/f${i}?t=uri`, utf8(caps[i])));
  const [{ text }, seconds] = await timed(() => node.cliOk(["ls", root]));
  if (text.trim().split("\n").length !== IN_A_ROW) throw new Error(`ls lost a link (${by})`);
  return { upload, download, mkdir, link, ls: 1 / seconds };
}

/** The results, and how many there were in a second. */
async function inARow<T>(action: (index: number) => Promise<T>): Promise<[T[], number]> {
  const results: T[] = [];
  const [, seconds] = await timed(async () => {
    for (let i = 0; i < IN_A_ROW; i++) results.push(await action(i));
  });
  return [results, IN_A_ROW / seconds];
}
