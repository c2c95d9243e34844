// The parts of a node's address that its configuration may leave to the machine.

import { networkInterfaces } from "node:os";
import { formatHint } from "../../core/addresses.ts";
import { systemCodeOf, TahoeError } from "../../base/errors.ts";
import { PORT_FILE } from "../compile.ts";
import { AUTO } from "../syntax/endpoints.ts";
import type { NodeConfig, TubConfig } from "../node_config.ts";
import { writeNodeFiles } from "../files/node_files.ts";

/** Below the ports that systems give to outgoing connections, which could take ours while we are down. */
const CHOSEN_PORTS = { first: 10_000, count: 10_000 };

/** Gives a node that has never had a port one, for good. The caller holds the node's lock. */
export async function settlePort(config: NodeConfig): Promise<NodeConfig> {
  if (!config.tub || config.tub.listen.length > 0 || config.routes.i2p?.keyFile) return config;
  const port = freePort();
  await writeNodeFiles(config.directory, new Map([[PORT_FILE, `tcp:${port}\n`]]));
  return { ...config, tub: { ...config.tub, listen: [{ host: "0.0.0.0", port }] } };
}

/** What other nodes dial. `AUTO` is what is listened on; for a wildcard, each IPv4 address. */
export function hintsOf(
  { listen, hints }: TubConfig,
  machineAddresses: () => string[] = ipv4Addresses,
): string[] {
  const automatic = (): string[] =>
    listen.flatMap(({ host, port }) =>
      (host === "0.0.0.0" || host === "::" ? machineAddresses() : [host])
        .map((host) => formatHint({ network: "tcp", host, port }))
    );
  return [...new Set(hints.flatMap((hint) => hint === AUTO ? automatic() : hint))];
}

export function freePort(): number {
  const { first, count } = CHOSEN_PORTS;
  const start = Math.floor(Math.random() * count);
  for (let i = 0; i < count; i++) {
    const port = first + (start + i) % count;
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (systemCodeOf(error) !== "EADDRINUSE") throw error;
    }
  }
  throw new TahoeError("io", "no free port was found", { hint: "name a port and a location" });
}

function ipv4Addresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? [])
    .filter(({ family }) => family === "IPv4").map(({ address }) => address);
}
