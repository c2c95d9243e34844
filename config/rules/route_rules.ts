// The rules between the keys of Tor and I2P, and the routes that those keys decide.

import { resolve } from "node:path";
import { type Key, KEYS } from "../keys/keys.ts";
import type { DaemonEndpoint, I2pConfig, ListenEndpoint, RoutesConfig } from "../node_config.ts";
import type { TorConfig, TubConfig } from "../node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";
import { labelOf, type Settings } from "../keys/settings.ts";

const { tor: TOR, i2p: I2P } = KEYS;
const TUB_PORT = KEYS.node["tub.port"];

/** The sockets of tub.port. I2P needs none: its streams come over connections to the router. */
export function listenersIn(settings: Settings): ListenEndpoint[] | "disabled" | undefined {
  const listed = settings.get(TUB_PORT);
  if (!Array.isArray(listed)) return listed;
  const port = settings.get(TOR["onion.local_port"]);
  return listed.flatMap((item) =>
    typeof item === "object" ? [item] : item === "tor" && port ? [{ host: "127.0.0.1", port }] : []
  );
}

export function routesOf(context: RuleContext, tub: TubConfig | undefined): RoutesConfig {
  const { settings } = context;
  const listed = settings.get(TUB_PORT);
  for (const [network, key] of [["tor", TOR.onion], ["i2p", I2P.dest]] as const) {
    const enabled = KEYS[network].enabled;
    const isListed = Array.isArray(listed) && listed.includes(network);
    if (isListed && !settings.get(key)) {
      const message = `tub.port has listen:${network}, but ${labelOf(key)} is not true`;
      broken(context, [TUB_PORT, key], "conflict", message, {
        help: `\`tahoe create-node --listen=${network}\` writes the keys that it needs`,
      });
    } else if (settings.get(key) && !settings.get(enabled)) {
      broken(context, [key, enabled], "conflict", `${key.name} is on, but [${network}] is off`, {
        help: `remove ${labelOf(enabled)}, or ${key.name}`,
      });
    } else if (settings.get(key) && (!tub || (network === "i2p" && !isListed))) {
      const message = `${key.name} is on, but the node does not listen for it`;
      broken(context, [key, TUB_PORT, KEYS.node["tub.location"]], "conflict", message, {
        help: `add listen:${network} to tub.port, and the address to tub.location`,
      });
    }
  }
  return {
    isHidden: !settings.get(KEYS.node["reveal-IP-address"]),
    tcp: settings.get(KEYS.connections.tcp),
    tor: settings.get(TOR.enabled) ? torOf(context, tub) : undefined,
    i2p: settings.get(I2P.enabled) ? i2pOf(context) : undefined,
  };
}

function torOf(context: RuleContext, tub: TubConfig | undefined): TorConfig {
  const { settings, directory } = context;
  const program = settings.get(TOR["tor.executable"]) || "tor";
  const found = {
    socks: endpointOf(context, TOR["socks.port"]),
    control: endpointOf(context, TOR["control.port"]),
    launch: settings.get(TOR.launch)
      ? {
        executable: program.includes("/") ? resolve(directory, program) : program,
        stateDirectory: resolve(directory, "private/tor-statedir"),
      }
      : undefined,
  };
  if (!settings.get(TOR.onion)) return found;
  if (!found.launch && !found.control) {
    const keys = [TOR.onion, TOR.launch, TOR["control.port"]];
    broken(context, keys, "missing-key", "onion is on, but there is no Tor to publish it", {
      help: "set launch = true, or control.port",
    });
  }
  const localPort = needed(context, TOR.onion, TOR["onion.local_port"]);
  const externalPort = needed(context, TOR.onion, TOR["onion.external_port"]);
  const keyFile = needed(context, TOR.onion, TOR["onion.private_key_file"]);
  if (!localPort || !externalPort || !keyFile) return found;
  const isServed = tub?.listen.some(({ host, port }) =>
    port === localPort && ["127.0.0.1", "localhost", "0.0.0.0", "::"].includes(host)
  );
  if (tub && !isServed) {
    const message = `Tor would forward to 127.0.0.1:${localPort}, where the node does not listen`;
    broken(context, [TOR["onion.local_port"], TUB_PORT], "conflict", message, {
      help: "add listen:tor to tub.port",
    });
  }
  return { ...found, onion: { localPort, externalPort, keyFile: resolve(directory, keyFile) } };
}

function i2pOf(context: RuleContext): I2pConfig {
  const sam = endpointOf(context, I2P["sam.port"]);
  if (!context.settings.get(I2P.dest)) return { sam };
  needed(context, I2P.dest, I2P["sam.port"]);
  needed(context, I2P.dest, I2P["dest.port"]);
  const keyFile = needed(context, I2P.dest, I2P["dest.private_key_file"]);
  return { sam, keyFile: keyFile && resolve(context.directory, keyFile) };
}

function needed<T>(context: RuleContext, feature: Key, key: Key<T>): T | undefined {
  const value = context.settings.get(key);
  if (value === undefined) {
    const message = `${feature.name} is on, but ${key.name} is missing`;
    broken(context, [feature, key], "missing-key", message, {
      help: `\`tahoe create-node --listen=${key.section}\` writes the keys that it needs`,
    });
  }
  return value;
}

function endpointOf(
  { settings, directory }: RuleContext,
  key: Key<DaemonEndpoint | undefined>,
): DaemonEndpoint | undefined {
  const endpoint = settings.get(key);
  return endpoint && "path" in endpoint ? { path: resolve(directory, endpoint.path) } : endpoint;
}
