// Each implementation's gateway on the other's servers, against Python alone.

import { Gateway } from "../../node/tree/web/client.ts";
import { RandomFile, smallFiles } from "./files.ts";
import { type Context, MIB, type Result, samplesOf, takeTurns } from "./group.ts";

const FULL = { mib: 32, rounds: 3 };
const QUICK = { mib: 4, rounds: 1 };
const MIXES = ["our gateway", "our servers"] as const;

export async function mixed({ quick, grids }: Context): Promise<Result[]> {
  const { mib, rounds } = quick ? QUICK : FULL;
  const file = new RandomFile(mib * MIB);
  await using ourGateway = await grids.addGuest("ours", "python");
  await using ourServers = await grids.addGuest("python", "ours");
  const use = {
    "our gateway": ourGateway.use,
    "our servers": ourServers.use,
    python: () => grids.use("python"),
  };
  const turns = await takeTurns([MIXES[0], "python", MIXES[1]], rounds, async (which) => {
    file.renew();
    using gateway = new Gateway((await use[which]()).url);
    const small = await smallFiles(gateway);
    const upload = mib / await file.upload(gateway);
    return { small, large: { upload, download: mib / (await file.download(gateway)).last } };
  });

  const sizes = [["large", `${mib} MiB`, "MiB/s"], ["small", "10 kB", "files/s"]] as const;
  return MIXES.flatMap((mix) =>
    sizes.flatMap(([size, label, unit]) =>
      (["upload", "download"] as const).map((direction) => ({
        name: `only ${mix}: ${direction} of ${label}`,
        unit,
        samples: samplesOf({ ...turns, ours: turns[mix] }, (turn) => turn[size][direction]),
        goal: 1,
      }))
    )
  );
}
