import { toBase32 } from "../../core/base32.ts";

/** The share files of one file on a server, with their bytes. */
export function sharesOn(server, { storageIndex }): [string, Uint8Array][] {
  const folder = `/${toBase32(storageIndex)}/`;
  return [...server.disk.files()].filter(([path]) => path.includes(folder) && /\/\d+$/.test(path));
}

/** Flips a bit among the blocks of a share of over 2000 bytes. A second call undoes it. */
export async function damage(server, cap): Promise<void> {
  const [[path, bytes]] = sharesOn(server, cap);
  using file = await server.disk.open(path, "update");
  await file.write(2000, [Uint8Array.of(bytes[2000] ^ 1)]);
}

export function callsOf(grid, pattern: RegExp): number {
  return grid.servers.flatMap(({ calls }) => calls).filter((call) => pattern.test(call)).length;
}
