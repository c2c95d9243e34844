// Small operations, one at a time, as rates so that more is better here too.

import { setTimeout as sleep } from "node:timers/promises";
import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import type { GridNode } from "../grid/node.ts";
import { atOnce, IN_A_ROW, smallFiles } from "./files.ts";
import { alternate, type Context, type Result, samplesOf, timed } from "./group.ts";
import { median } from "./report.ts";

const LS_RUNS = 3;
/** Fewer than our gateway keeps keys for. */
const MKDIRS = 7;
/** Long enough for it to fill its pool again, which must not fall into Python's turn. */
const REST_MS = 4_000;

const WORK = {
  upload: { name: "upload of 10 kB", goal: 5 },
  download: { name: "download of 10 kB", goal: 5 },
  mkdir: { name: "mkdir on a rested gateway", goal: 5 },
  link: { name: "link into a directory", goal: 6 },
  ls: { name: "tahoe ls, whole process", goal: 10 },
} as const;

type Rates = Record<keyof typeof WORK, number>;

export async function latency({ quick, grids }: Context): Promise<Result[]> {
  const roots: Partial<Record<Implementation, string>> = {};
  const turns = await alternate(quick ? 1 : 5, async (by) => {
    const node = await grids.use(by);
    using gateway = new Gateway(node.url);
    const mkdir = () => gateway.cap("POST", "uri?t=mkdir");
    const rates = await filesAndLinks(node, gateway, roots[by] ?? await mkdir());
    const rate = await atOnce(1, MKDIRS, async () => roots[by] = await mkdir());
    if (by === "ours") await sleep(REST_MS);
    return { ...rates, mkdir: rate };
  });
  return Object.entries(WORK).map(([work, { name, goal }]) => {
    const samples = samplesOf(turns, (rates) => rates[work as keyof Rates]);
    return { name, unit: "operations/s", samples, goal };
  });
}

/** `root` is an empty directory. */
async function filesAndLinks(
  node: GridNode,
  gateway: Gateway,
  root: string,
): Promise<Omit<Rates, "mkdir">> {
  const { caps, upload, download } = await smallFiles(gateway);
  const link = await atOnce(
    1,
    IN_A_ROW,
    (i) => gateway.text("PUT", `uri/${root}/f${i}?t=uri`, { body: contentOf(caps[i]) }),
  );
  const listings: number[] = [];
  for (let run = 0; run < LS_RUNS; run++) {
    const [{ text }, seconds] = await timed(() => node.cliOk(["ls", root]));
    if (text.trim().split("\n").length !== IN_A_ROW) throw new Error("ls lost a link");
    listings.push(seconds);
  }
  return { upload, download, link, ls: 1 / median(listings) };
}
