// With reveal-IP-address = false, nothing may dial or give out a plain TCP address.

import { isIP } from "node:net";
import { parseHint } from "../../core/addresses.ts";
import type { Place, Report } from "../diagnostic.ts";
import { AUTO } from "../syntax/endpoints.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import type { ServerEntry, TubConfig } from "../node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const { "reveal-IP-address": REVEAL, "tub.location": LOCATION } = KEYS.node;
const ROUTE = KEYS.connections.tcp;
const ADDRESS_KEYS: readonly Key[] = [
  KEYS.node["tub.port"],
  KEYS.node["web.port"],
  KEYS.node["metrics.port"],
  KEYS.sftpd.port,
  KEYS.tor["socks.port"],
  KEYS.tor["control.port"],
  KEYS.i2p["sam.port"],
];

export function checkPrivacy(context: RuleContext, tub: TubConfig | undefined): void {
  const { settings } = context;
  if (settings.get(ROUTE) === "tor" && !settings.get(KEYS.tor.enabled)) {
    broken(context, [ROUTE, KEYS.tor.enabled], "conflict", "tcp = tor, but Tor is disabled", {
      help: "remove [tor] enabled, or choose another route",
    });
  }
  if (settings.get(REVEAL)) return;
  if (settings.get(ROUTE) === "tcp") {
    const message = "reveal-IP-address is false, but tcp: hints are dialled directly";
    broken(context, [REVEAL, ROUTE], "conflict", message, {
      help: "set [connections] tcp = tor, or disabled",
    });
  }
  const plain = tub?.hints.find((hint) => hint === AUTO || parseHint(hint)?.network === "tcp");
  if (plain) {
    const what = plain === AUTO ? "this machine's own addresses" : plain;
    const message = `reveal-IP-address is false, but the node gives out ${what}`;
    broken(context, [REVEAL, LOCATION], "conflict", message, {
      help: "list only tor: and i2p: hints in tub.location, or disable it and tub.port",
    });
  } else if (tub?.listen.some(({ host }) => host === "0.0.0.0" || host === "::")) {
    // Whoever scans the address is shown the certificate that the hidden node is known by.
    const message = "reveal-IP-address is false, but the node answers on every interface";
    broken(context, [REVEAL, KEYS.node["tub.port"]], "conflict", message, {
      help: "add :interface=127.0.0.1 to tub.port",
    });
  }
  for (const key of ADDRESS_KEYS) {
    const name = [settings.get(key)].flat().map((at) => (at as { host?: string })?.host)
      .find((host) => host && host !== "localhost" && !isIP(host));
    if (!name) continue;
    const message = `reveal-IP-address is false, but "${name}" would be looked up in the DNS`;
    broken(context, [key, REVEAL], "conflict", message, { help: "write its IP address" });
  }
}

/** For a server in the servers.yaml of a node with reveal-IP-address = false. */
export function checkHiddenRoute(server: ServerEntry, place: Place, report: Report): void {
  if (server.connections?.tcp !== "tcp") return;
  const message = `reveal-IP-address is false, but "${server.id}" would be dialled directly`;
  report.error(place, "conflict", message, { help: "remove this, or write tcp: tor" });
}
