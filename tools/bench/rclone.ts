// For context: rclone with its crypt layer and one server, beside `tahoe put` and `tahoe get`.

import { randomFillSync, randomUUID } from "node:crypto";
import type { GridNode } from "../grid/node.ts";
import { LOOPBACK, Ports } from "../grid/ports.ts";
import { Daemon, run, runOk } from "../grid/process.ts";
import { Scratch } from "../grid/scratch.ts";
import { type Context, MIB, type Result, takeTurns, timed } from "./group.ts";
import { Proxy } from "./proxy.ts";
import { median } from "./report.ts";

const FULL = { mib: 64, rounds: 5 };
const QUICK = { mib: 4, rounds: 1 };
/** No configuration file is read. */
const RCLONE = ["rclone", "--config="];

interface Tool {
  /** Resolves to the name that `get` takes. */
  put(path: string): Promise<string>;
  get(name: string, path: string): Promise<unknown>;
}

type Meter = <T>(action: () => Promise<T>) => Promise<[T, number]>;

export async function rclone({ quick, grids }: Context): Promise<Result[]> {
  const { mib, rounds } = quick ? QUICK : FULL;
  if ((await run(["/bin/sh", "-c", "command -v rclone"])).code !== 0) {
    throw new Error("rclone is not on PATH; on Debian, run `sudo apt-get install rclone`");
  }
  await using scratch = new Scratch();
  using ports = new Ports();
  const address = `${LOOPBACK}:${ports.take()}`;
  await Deno.mkdir(scratch.path("served"));
  const serve = [...RCLONE, "serve", "webdav", scratch.path("served"), `--addr=${address}`];
  await using server = new Daemon(serve, scratch.path("log"));
  await server.waitFor("rclone to serve", () => /server started/i.test(server.log()));

  const roundTrip = async (tool: Tool, meter: Meter) => {
    const [original, copy] = [scratch.path("original"), scratch.path("copy")];
    await Deno.writeFile(original, randomFillSync(new Uint8Array(mib * MIB)));
    await runOk(["sync", "--file-system", scratch.folder]);
    const [name, upload] = await meter(() => tool.put(original));
    const [, download] = await meter(() => tool.get(name, copy));
    await runOk(["cmp", original, copy]);
    await Deno.remove(copy);
    return { upload, download };
  };

  const tools = { tahoe: tahoeAt(await grids.use("ours")), rclone: await rcloneAt(address) };
  const turns = await takeTurns(["tahoe", "rclone"], rounds, (one) => roundTrip(tools[one], timed));

  // Bytes are counted in a turn of their own, so that the proxy is not in the times.
  using proxy = new Proxy(0);
  await using guest = await grids.addGuest("ours", "ours", proxy);
  const counted: Meter = async (action) => {
    await proxy.reset();
    return [await action(), (await proxy.reset()).bytes];
  };
  const moved = {
    tahoe: await roundTrip(tahoeAt(await guest.use()), counted),
    rclone: await roundTrip(await rcloneAt(await proxy.reroute(address)), counted),
  };

  return (["upload", "download"] as const).flatMap((direction) =>
    (["tahoe", "rclone"] as const).flatMap((tool) => {
      const name = `${direction} of ${mib} MiB by ${tool}`;
      return [
        { name, unit: "ms", value: 1000 * median(turns[tool].map((turn) => turn[direction])) },
        { name, unit: "MiB moved", value: moved[tool][direction] / MIB },
      ];
    })
  );
}

function tahoeAt(gateway: GridNode): Tool {
  return {
    put: async (path) => (await gateway.cliOk(["put", path])).text.trim(),
    get: (cap, path) => gateway.cliOk(["get", cap, path]),
  };
}

async function rcloneAt(address: string): Promise<Tool> {
  const env = {
    RCLONE_WEBDAV_URL: `http://${address}`,
    RCLONE_CRYPT_REMOTE: ":webdav:",
    RCLONE_CRYPT_PASSWORD: (await runOk([...RCLONE, "obscure", randomUUID()])).text.trim(),
  };
  const copy = (from: string, to: string) => runOk([...RCLONE, "copyto", from, to], { env });
  return {
    async put(path) {
      const name = `:crypt:${randomUUID()}`;
      await copy(path, name);
      return name;
    },
    get: copy,
  };
}
