// How the cost of a directory grows with its children: ten times as many, through our gateway.

import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import { routeOf } from "../../node/tree/web/routes.ts";
import { toBase32 } from "../../core/base32.ts";
import { randomBytes } from "../../base/bytes.ts";
import { type Context, type Result, timed } from "./group.ts";
import { median } from "./report.ts";
import { WebTree } from "../../node/tree/web/web_tree.ts";
import { rootAt } from "../../node/tree/locations.ts";

const FULL = { sizes: [1_000, 10_000], rounds: 5 };
const QUICK = { sizes: [100, 1_000], rounds: 1 };
/** Linear growth gives 10 at most, and quadratic 100. */
const GROWTH_LIMIT = 15;

type Times = Readonly<Record<"list" | "link", number>>;

export async function directory({ quick, grids }: Context): Promise<Result[]> {
  const { sizes, rounds } = quick ? QUICK : FULL;
  using gateway = new Gateway((await grids.use("ours")).url);
  const caps = await Promise.all(sizes.map((size) => create(gateway, size)));
  const turns: Times[][] = sizes.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [i, cap] of caps.entries()) {
      const times = await takeTurn(gateway, cap, sizes[i] + round);
      if (round > 0) turns[i].push(times);
    }
  }
  return (["list", "link"] as const).flatMap((work) => {
    const ms = turns.map((times) => 1000 * median(times.map((time) => time[work])));
    return [
      ...sizes.map((size, i) => ({ name: `${work}, ${size} children`, unit: "ms", value: ms[i] })),
      { name: `${work}, growth`, unit: "times", value: ms[1] / ms[0], limit: GROWTH_LIMIT },
    ];
  });
}

function create(gateway: Gateway, size: number): Promise<string> {
  const metadata = { tahoe: { linkcrtime: Date.now() / 1000, linkmotime: Date.now() / 1000 } };
  const children = Array.from(
    { length: size },
    (_, i) => [`file-${i}`, ["filenode", { ro_uri: randomCap(), metadata }]],
  );
  const body = contentOf(JSON.stringify(Object.fromEntries(children)));
  return gateway.cap("POST", "uri?t=mkdir-with-children", { body });
}

async function takeTurn(gateway: Gateway, cap: string, count: number): Promise<Times> {
  const route = routeOf({ root: cap, path: [`file-${count}`] }, { t: "uri" });
  const [, link] = await timed(() => gateway.text("PUT", route, { body: contentOf(randomCap()) }));
  const [{ children }, list] = await timed(() => new WebTree(gateway).list(rootAt(cap)));
  if (children.size !== count + 1) throw new Error("the listing has lost a child");
  return { list, link };
}

function randomCap(): string {
  return `URI:CHK:${toBase32(randomBytes(16))}:${toBase32(randomBytes(32))}:3:10:1000`;
}
