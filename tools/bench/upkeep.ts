// Checking a tree of small files, and renewing its leases, through each gateway's web API.

import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import { atOnce, RandomFile } from "./files.ts";
import type { Grids } from "./grids.ts";
import { type Context, type Result, timed } from "./group.ts";

const FILE_SIZE = 1000;
const FILES_PER_DIRECTORY = 100;
const AT_ONCE = 16;
const GOAL = 10;

export async function upkeep({ quick, grids }: Context): Promise<Result[]> {
  const count = quick ? 20 : 2000;
  // Each of Python's passes takes minutes, and is its own warm-up.
  const [ours, python] = [await rates(grids, "ours", count), await rates(grids, "python", count)];
  return (["deep-check", "lease renewal"] as const).map((work) => ({
    name: `${work} of ${count} files`,
    unit: "files/s",
    samples: { ours: [ours[work]], python: [python[work]] },
    goal: GOAL,
  }));
}

async function rates(
  grids: Grids,
  by: Implementation,
  count: number,
): Promise<Record<"deep-check" | "lease renewal", number>> {
  using gateway = new Gateway((await grids.use(by)).url);
  const root = await makeTree(gateway, count);
  const pass = async (query: string): Promise<number> => {
    await grids.use(by);
    return count / await deepCheck(gateway, `uri/${root}?t=stream-deep-check${query}`, count);
  };
  return { "deep-check": await pass(""), "lease renewal": await pass("&add-lease=true") };
}

export async function makeTree(gateway: Gateway, count: number): Promise<string> {
  const files = Array.from({ length: count }, () => new RandomFile(FILE_SIZE));
  await atOnce(AT_ONCE, count, (i) => files[i].upload(gateway));
  const directoryOf = (kind: string, caps: readonly string[]): Promise<string> => {
    const children = Object.fromEntries(caps.map((cap, i) => [i, [kind, { ro_uri: cap }]]));
    const body = contentOf(JSON.stringify(children));
    return gateway.cap("POST", "uri?t=mkdir-immutable", { body });
  };
  const directories: string[] = [];
  for (let i = 0; i < count; i += FILES_PER_DIRECTORY) {
    const caps = files.slice(i, i + FILES_PER_DIRECTORY).map(({ cap }) => cap);
    directories.push(await directoryOf("filenode", caps));
  }
  return await directoryOf("dirnode", directories);
}

/** Resolves to the seconds taken. */
export async function deepCheck(gateway: Gateway, route: string, count: number): Promise<number> {
  const [text, seconds] = await timed(() => gateway.text("POST", route));
  const healthy = text.trim().split("\n").map((line) => JSON.parse(line))
    .filter((unit) => unit.type === "file" && unit["check-results"].results.healthy);
  if (healthy.length !== count) throw new Error(`${healthy.length} of ${count} files are healthy`);
  return seconds;
}
