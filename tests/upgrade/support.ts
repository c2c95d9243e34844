import { DatabaseSync } from "node:sqlite";
import { RECORDED_FOLDER, type Recording, unpack } from "../../tools/upgrade/recording.ts";
import type { Grid, GridNode } from "../support/grid.ts";
import { python } from "../support/python.ts";

/** Long enough for the census to be due, and short of the next scrub and the next round. */
const DOWNTIME_MILLISECONDS = 2.5 * 3_600_000;
const DATED_FILES = /\.journal$|\/(census|scrub|lease-time)\.json$/;

/**
 * Unpacks a recording on the grid's own ports, as if it had been stopped a few hours ago, so that
 * the test is the same in any year. Shares and their leases are left as they are. Returns by how
 * many milliseconds the recorded times have moved.
 */
export function restore({ facts, entries }: Recording, grid: Grid): number {
  const ports = new Map(facts.ports.map((port) => [String(port), String(grid.ports.take())]));
  const shift = Date.now() - DOWNTIME_MILLISECONDS - facts.endedAt;
  unpack(
    entries,
    grid.path(),
    (text, path) =>
      DATED_FILES.test(path)
        ? text.replace(/(?<![\w.])\d{13}\b/g, (time) => String(Number(time) + shift))
        : text.replace(
          /\b\d{5}\b/g,
          (port) => ports.get(port) ?? port,
        ),
  );

  // The backup cache knows a file by its path and its ctime, and neither can be restored.
  const cache = new DatabaseSync(grid.path("gateway/private/backupdb.sqlite"));
  for (const { path: recorded } of cache.prepare("SELECT path FROM local_files").all()) {
    const path = recorded.replace(RECORDED_FOLDER, grid.path());
    const { mtime, ctime } = Deno.statSync(path);
    const times = [mtime, ctime].map((time) => Math.floor(time.getTime() / 1000));
    cache.prepare("UPDATE local_files SET path = ?, mtime = ?, ctime = ? WHERE path = ?")
      .run(path, ...times, recorded);
    cache.prepare("UPDATE extra_files SET path = ? WHERE path = ?").run(path, recorded);
  }
  cache.close();
  return shift;
}

/** Each share file as Python reads it, with the expiry of each lease in seconds since 1970. */
export async function containersOn(
  servers: readonly GridNode[],
): Promise<Record<string, { kind: string; version: number; leases: number[] }>> {
  const paths = (await Promise.all(servers.map((server) => server.shareFiles()))).flat();
  return await python(
    `
    from allmydata.storage.shares import get_share_file
    result = {}
    for path in data:
        share = get_share_file(path)
        leases = [lease.get_expiration_time() for lease in share.get_leases()]
        result[path] = {"kind": share.sharetype, "version": share._schema.version, "leases": leases}
    `,
    paths,
  );
}
