// Small operations, several at once, as a backup program or a copy of a tree makes them.

import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import { atOnce, RandomFile, SMALL_SIZE } from "./files.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, type Result, samplesOf } from "./group.ts";

const FULL = { files: 160, links: 128, directories: 40, rounds: 3 };
const QUICK = { files: 16, links: 16, directories: 4, rounds: 1 };
const AT_ONCE = 16;
const MKDIRS_AT_ONCE = 4;

type Load = typeof FULL;

export async function many({ quick, grids }: Context): Promise<Result[]> {
  const load = quick ? QUICK : FULL;
  const turns = await alternate(load.rounds, async (by) => {
    using gateway = new Gateway((await grids.use(by)).url);
    return await filesAndLinks(gateway, load);
  });
  const mkdirs = await alternate(load.rounds, (by) => mkdirRate(grids, by, load));
  const row = (work: keyof typeof turns.ours[0], name: string, goal: number): Result => {
    const samples = samplesOf(turns, (rates) => rates[work]);
    return { name: `${name}, ${AT_ONCE} at once`, unit: "operations/s", samples, goal };
  };
  return [
    row("upload", `${load.files} uploads of 10 kB`, 12),
    row("download", `${load.files} downloads of 10 kB`, 10),
    row("link", `${load.links} links into one directory`, 25),
    {
      name: `${load.directories} mkdirs, ${MKDIRS_AT_ONCE} at once, with no key in stock`,
      unit: "operations/s",
      samples: mkdirs,
      goal: 1.2,
    },
  ];
}

async function filesAndLinks(
  gateway: Gateway,
  load: Load,
): Promise<Record<"upload" | "download" | "link", number>> {
  const files = Array.from({ length: load.files }, () => new RandomFile(SMALL_SIZE));
  const root = await gateway.cap("POST", "uri?t=mkdir");
  const upload = await atOnce(AT_ONCE, load.files, (i) => files[i].upload(gateway));
  const download = await atOnce(AT_ONCE, load.files, (i) => files[i].download(gateway));
  const link = await atOnce(
    AT_ONCE,
    load.links,
    (i) => gateway.text("PUT", `uri/${root}/f${i}?t=uri`, { body: contentOf(files[i].cap) }),
  );
  const [, { children }] = await gateway.json(`uri/${root}?t=json`) as [
    string,
    { children: object },
  ];
  if (Object.keys(children).length !== load.links) throw new Error("a link was lost");
  return { upload, download, link };
}

/** Ours is started afresh, or its pool would hold the keys that it made during Python's turn. */
async function mkdirRate(grids: Grids, by: Implementation, load: Load): Promise<number> {
  using gateway = new Gateway((await (by === "ours" ? grids.useFresh() : grids.use(by))).url);
  return await atOnce(MKDIRS_AT_ONCE, load.directories, () => gateway.cap("POST", "uri?t=mkdir"));
}
