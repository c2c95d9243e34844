// The flags for Tor and I2P, and the keys and addresses that they stand for.

import { resolve } from "node:path";
import { DAEMON_ENDPOINT } from "../../config/syntax/daemon_endpoint.ts";
import { KEYS } from "../../config/keys/keys.ts";
import type { DaemonEndpoint } from "../../config/node_config.ts";
import type { NodeFiles } from "../../config/files/node_files.ts";
import { freePort } from "../../config/identity/own_address.ts";
import {
  I2P_KEY_FILE,
  ONION_KEY_FILE,
  SAM_PORT,
  SERVICE_PORT,
} from "../../config/identity/service_keys.ts";
import { randomBytes } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { onionHostOf, onionKeyOf } from "../../core/onion.ts";
import { generateDestination } from "../../node/net/i2p/sam.ts";
import { Control } from "../../node/net/tor/control.ts";
import { spawnTor } from "../../node/net/tor/launch.ts";
import type { Choice } from "./choices.ts";
import type { Flags, FlagValues } from "../syntax/command.ts";

export const TOR_FLAGS = {
  "tor-launch": { help: "have the node start a Tor of its own" },
  "tor-executable": { value: "PATH", help: "the Tor program for --tor-launch (default: tor)" },
  "tor-control-port": { value: "ENDPOINT", help: "a running Tor's, as tcp:HOST:PORT or unix:PATH" },
} as const satisfies Flags;

export const OVERLAY_FLAGS = {
  ...TOR_FLAGS,
  "i2p-sam-port": { value: "ENDPOINT", help: "an I2P router's (default: tcp:127.0.0.1:7656)" },
  "i2p-launch": { hidden: true, help: "start an I2P router for this node" },
  "i2p-executable": { hidden: true, value: "PATH", help: "the I2P router program" },
} as const satisfies Flags;

export type OverlayFlags = FlagValues<typeof OVERLAY_FLAGS> & { "hide-ip"?: boolean };

/** Keys for tahoe.cfg, and the secret files that they name. */
export interface Setup {
  readonly choices: readonly Choice[];
  readonly files?: NodeFiles;
}

export interface Listener extends Setup {
  readonly port: string;
  readonly hint: string;
}

const CONTROL_PORTS = ["unix:/var/run/tor/control", "tcp:127.0.0.1:9051", "tcp:127.0.0.1:9151"];

/** A flag that would have no effect is a mistake. A hidden node uses them for dialling alone. */
export function checkOverlayFlags(flags: OverlayFlags, networks: readonly string[]): void {
  const usage = (message: string, hint?: string) => new TahoeError("usage", message, { hint });
  for (const name of Object.keys(OVERLAY_FLAGS).filter((name) => name in flags)) {
    const network = name.slice(0, 3);
    if (name === "i2p-launch") {
      throw usage(`--${name}: a node cannot start an I2P router`, "run one; see --i2p-sam-port");
    }
    if (name === "i2p-executable") {
      // Python takes it and does nothing with it, so scripts may pass it.
      console.error(`warning: --${name} has no effect, because a node cannot start an I2P router`);
      continue;
    }
    if (networks.includes(network) || flags["hide-ip"]) continue;
    throw usage(`--${name} requires --listen=${network} or --hide-ip`);
  }
  if (flags["tor-launch"] && flags["tor-control-port"] !== undefined) {
    throw usage("use either --tor-launch or --tor-control-port, not both");
  }
  if (flags["tor-executable"] !== undefined && !flags["tor-launch"]) {
    throw usage("--tor-executable requires --tor-launch");
  }
}

/** How the node finds Tor and I2P, and whether it hides behind them. */
export function routeChoicesOf(flags: OverlayFlags): Choice[] {
  const isHidden = flags["hide-ip"];
  return [
    [KEYS.node["reveal-IP-address"], isHidden ? "false" : undefined, "--hide-ip"],
    [KEYS.connections.tcp, isHidden ? "tor" : undefined, "--hide-ip"],
    [KEYS.tor.launch, flags["tor-launch"] ? "true" : undefined, "--tor-launch"],
    [KEYS.tor["tor.executable"], executableOf(flags), "--tor-executable"],
    [KEYS.tor["control.port"], flags["tor-control-port"], "--tor-control-port"],
    [KEYS.i2p["sam.port"], flags["i2p-sam-port"], "--i2p-sam-port"],
  ];
}

/** The key is made here, so Tor is only asked whether it will be there to publish it. */
export async function onionListener(flags: OverlayFlags, taken: string): Promise<Listener> {
  const found = flags["tor-launch"] ? await checkProgram(flags) : await findControlPort(flags);
  const key = onionKeyOf(randomBytes(32));
  let localPort = freePort();
  while (taken.includes(String(localPort))) localPort = freePort();
  const flag = "--listen=tor";
  return {
    port: `tcp:${localPort}:interface=127.0.0.1`,
    hint: `tor:${onionHostOf(key)}:${SERVICE_PORT}`,
    files: new Map([[ONION_KEY_FILE, key]]),
    choices: [
      [KEYS.tor["control.port"], flags["tor-control-port"] ? undefined : found, flag],
      [KEYS.tor.onion, "true", flag],
      [KEYS.tor["onion.local_port"], String(localPort), flag],
      [KEYS.tor["onion.external_port"], String(SERVICE_PORT), flag],
      [KEYS.tor["onion.private_key_file"], ONION_KEY_FILE, flag],
    ],
  };
}

export async function i2pListener(flags: OverlayFlags): Promise<Listener> {
  const given = flags["i2p-sam-port"];
  const sam = endpointOf(given ?? SAM_PORT, "--i2p-sam-port");
  const { key, host } = await generateDestination(sam, systemClock).catch((cause) => {
    const hint = "start a router that has SAM enabled, and name its port with --i2p-sam-port";
    throw new TahoeError("unreachable", messageOf(cause), { hint, cause });
  });
  const flag = "--listen=i2p";
  return {
    port: "listen:i2p",
    hint: `i2p:${host}:${SERVICE_PORT}`,
    files: new Map([[I2P_KEY_FILE, key]]),
    choices: [
      [KEYS.i2p["sam.port"], given ? undefined : SAM_PORT, flag],
      [KEYS.i2p.dest, "true", flag],
      [KEYS.i2p["dest.port"], String(SERVICE_PORT), flag],
      [KEYS.i2p["dest.private_key_file"], I2P_KEY_FILE, flag],
    ],
  };
}

/** In tahoe.cfg, a relative path would start from the node's directory. */
function executableOf({ "tor-executable": program }: OverlayFlags): string | undefined {
  return program?.includes("/") ? resolve(program) : program;
}

async function checkProgram(flags: OverlayFlags): Promise<undefined> {
  const program = executableOf(flags) || "tor";
  if ((await spawnTor(program, ["--version"]).output()).success) return;
  throw new TahoeError("usage", `${program} does not run as Tor does: --version failed`);
}

async function findControlPort({ "tor-control-port": given }: OverlayFlags): Promise<string> {
  const failures: TahoeError[] = [];
  for (const text of given === undefined ? CONTROL_PORTS : [given]) {
    const endpoint = endpointOf(text, "--tor-control-port");
    try {
      (await Control.open(endpoint, systemClock)).close();
      return text;
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      failures.push(error);
    }
  }
  throw new TahoeError("unreachable", failures.map(messageOf).join("; "), {
    hint: failures.find(({ hint }) => hint)?.hint ??
      "name a running Tor with --tor-control-port, or use --tor-launch",
  });
}

function endpointOf(text: string, flag: string): DaemonEndpoint {
  try {
    return DAEMON_ENDPOINT.parse(text);
  } catch (error) {
    if (!isKind(error, "malformed")) throw error;
    throw new TahoeError("usage", `${flag} ${error.message}`, { hint: error.hint });
  }
}
