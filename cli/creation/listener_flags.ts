// Where a new node listens, and the address that it gives others.

import { isIPv6 } from "node:net";
import { KEYS } from "../../config/keys/keys.ts";
import { freePort } from "../../config/identity/own_address.ts";
import { formatHint } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Choice } from "./choices.ts";
import type { Flags, FlagValues } from "../syntax/command.ts";
import {
  checkOverlayFlags,
  i2pListener,
  type Listener,
  onionListener,
  type OverlayFlags,
  type Setup,
} from "./overlay_flags.ts";

export const LISTENER_FLAGS = {
  hostname: { value: "HOST", help: "the name or address that others dial; a free port is chosen" },
  port: { value: "ENDPOINT", help: "where to listen, such as tcp:8098; needs --location" },
  location: { value: "HINTS", help: "what others dial, such as tcp:HOST:8098; needs --port" },
  listen: { value: "KINDS", help: "any of tcp,tor,i2p, or none (default: tcp)" },
} as const satisfies Flags;

/** Gives the node an address on each network of --listen. */
export async function listenersOf(
  flags: FlagValues<typeof LISTENER_FLAGS> & OverlayFlags & { "no-storage"?: boolean },
): Promise<Setup> {
  const networks = [...new Set((flags.listen ?? "tcp").split(",").map((kind) => kind.trim()))];
  checkOverlayFlags(flags, networks);
  const others = networks.filter((kind) => kind !== "tor" && kind !== "i2p");
  if (others.length === networks.length || others.some((kind) => kind !== "tcp")) {
    return { choices: listenerOf(flags) };
  }
  const listeners: Listener[] = [];
  if (networks.includes("tcp")) {
    const [[, port = ""], [, hint = ""]] = listenerOf({ ...flags, listen: "tcp" });
    listeners.push({ port, hint, choices: [] });
  } else if (flags.hostname || flags.port || flags.location) {
    throw new TahoeError("usage", "--hostname, --port and --location need tcp in --listen");
  }
  if (networks.includes("tor")) {
    listeners.push(await onionListener(flags, listeners[0]?.port ?? ""));
  }
  if (networks.includes("i2p")) listeners.push(await i2pListener(flags));
  return {
    choices: [
      [KEYS.node["tub.port"], listeners.map(({ port }) => port).join(), "--listen"],
      [KEYS.node["tub.location"], listeners.map(({ hint }) => hint).join(), "--listen"],
      ...listeners.flatMap(({ choices }) => choices),
    ],
    files: new Map(listeners.flatMap(({ files = [] }) => [...files])),
  };
}

export function listenerOf(
  flags: FlagValues<typeof LISTENER_FLAGS> & { "no-storage"?: boolean },
): Choice[] {
  const { listen = "tcp", hostname, port, location } = flags;
  const tub = (port: string, location: string, portFlag: string, locationFlag = portFlag) =>
    [
      [KEYS.node["tub.port"], port, portFlag],
      [KEYS.node["tub.location"], location, locationFlag],
    ] satisfies Choice[];
  const usage = (message: string, hint?: string) => new TahoeError("usage", message, { hint });

  if (listen === "none") {
    if (hostname) throw usage("--hostname cannot be used with --listen=none");
    if (port || location) throw usage("--port and --location cannot be used with --listen=none");
    if (!flags["no-storage"]) {
      throw usage("a storage server has to listen", "add --no-storage, or use `create-client`");
    }
    return tub("disabled", "disabled", "--listen");
  }
  if (listen !== "tcp") throw usage("--listen has to be none, or a list of tcp, tor and i2p");
  const pair = "give both, as in --port=tcp:8098 --location=tcp:HOST:8098, or --hostname alone";
  if (location && !port) throw usage("--location must be used with --port", pair);
  if (port && !location) throw usage("--port must be used with --location", pair);
  if (port && location) {
    if (hostname) throw usage("--hostname cannot be used with --location and --port", pair);
    return tub(port, location, "--port", "--location");
  }
  if (!hostname) {
    throw usage(
      "--listen=tcp requires --hostname=, because no address is guessed",
      "give the name that other nodes dial, as in --hostname=s1.example.org",
    );
  }
  const host = hostname.replace(/^\[(.*)\]$/, "$1");
  if (!isIPv6(host) && !/^[\w.-]+$/.test(host)) {
    throw usage("--hostname has to be a host name or an IP address, without a port", pair);
  }
  const chosen = freePort();
  const hint = formatHint({ network: "tcp", host, port: chosen });
  return tub(`${isIPv6(host) ? "tcp6" : "tcp"}:${chosen}`, hint, "--hostname");
}
