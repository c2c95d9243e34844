// With reveal-IP-address = false, nothing may dial or give out a plain TCP address.

import { parseHint } from "../core/addresses.ts";
import { AUTO } from "./endpoints.ts";
import { KEYS } from "./keys.ts";
import type { TubConfig } from "./node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const { "reveal-IP-address": REVEAL, "tub.location": LOCATION } = KEYS.node;
const ROUTE = KEYS.connections.tcp;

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
  }
}
