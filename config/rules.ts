// The rules between keys, and the part of a NodeConfig that the keys decide.

import { resolve } from "node:path";
import type { DiagnosticCode, Place, Report } from "./diagnostic.ts";
import { AUTO, collide, isLoopback } from "./endpoints.ts";
import { type Key, KEYS } from "./keys.ts";
import type { ClientConfig, NodeConfig, TubConfig } from "./node_config.ts";
import type { Settings } from "./settings.ts";

export interface RuleContext {
  readonly directory: string;
  readonly settings: Settings;
  readonly report: Report;
  /** Stands for the place of a key that is missing. */
  readonly whole: Place;
}

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION, "web.port": WEB_PORT } = KEYS.node;

export function configOf(context: RuleContext): Omit<NodeConfig, "staticServers" | "introducers"> {
  const { directory, settings } = context;
  const tub = tubOf(context);
  const listen = settings.get(WEB_PORT);
  checkPorts(context, tub);
  return {
    directory,
    nickname: settings.get(KEYS.node.nickname),
    tempDirectory: resolve(directory, settings.get(KEYS.node.tempdir)),
    tub,
    web: listen && { listen },
    storage: settings.get(KEYS.storage.enabled)
      ? {
        directory: resolve(directory, settings.get(KEYS.storage.storage_dir)),
        reservedSpace: settings.get(KEYS.storage.reserved_space),
        readonly: settings.get(KEYS.storage.readonly),
      }
      : undefined,
    client: clientOf(context),
  };
}

function clientOf(context: RuleContext): ClientConfig {
  const { settings } = context;
  const { "shares.needed": needed, "shares.happy": happy, "shares.total": total } = KEYS.client;
  const stated = (key: Key<number>) =>
    `${key.name} (${settings.get(key)}${settings.placeOf(key) ? "" : " by default"})`;
  for (const key of [needed, happy]) {
    if (settings.get(key) <= settings.get(total)) continue;
    broken(context, [key, total], "conflict", `${stated(key)} is above ${stated(total)}`, {
      help: `lower ${key.name}, or raise ${total.name}`,
    });
  }
  return {
    needed: settings.get(needed),
    happy: settings.get(happy),
    total: settings.get(total),
    maxSegmentSize: settings.get(KEYS.client["shares._max_immutable_segment_size_for_testing"]),
    preferredServers: settings.get(KEYS.client["peers.preferred"]),
  };
}

function tubOf(context: RuleContext): TubConfig | undefined {
  const { settings } = context;
  if (!settings.areValid(TUB_PORT, TUB_LOCATION)) return;
  const listen = settings.get(TUB_PORT);
  const location = settings.get(TUB_LOCATION);
  const { enabled } = KEYS.storage;
  const serves = settings.get(enabled) && settings.areValid(enabled);

  if (listen === "disabled" || location === "disabled") {
    if (listen !== location) {
      const keys = listen === "disabled" ? [TUB_PORT, TUB_LOCATION] : [TUB_LOCATION, TUB_PORT];
      broken(context, keys, "conflict", `${keys[0].name} is disabled, but ${keys[1].name} is not`, {
        help: "disable both, or neither",
      });
    } else if (serves) {
      broken(context, [TUB_PORT, enabled], "conflict", "storage is on, but nothing listens", {
        help: "set tub.port and tub.location, or set [storage] enabled = false",
      });
    }
    return;
  }

  const hints = location?.filter((hint) => hint !== AUTO) ?? [];
  if (serves && !listen) {
    broken(context, [TUB_PORT, enabled], "missing-key", "a storage server needs [node] tub.port", {
      help: "add a line like tub.port = tcp:8098, or set [storage] enabled = false",
    });
  }
  if (serves && hints.length === 0) {
    const message = "a storage server needs its address in [node] tub.location; none is guessed";
    broken(context, [TUB_LOCATION, enabled], "missing-key", message, {
      help: `write tub.location = tcp:HOST:${
        listen?.[0].port ?? 8098
      }, with a host that clients reach`,
    });
  } else if (location?.includes(AUTO)) {
    broken(context, [TUB_LOCATION], "suspicious", "AUTO adds nothing: no address is guessed", {
      severity: "warning",
      help: "list each address, as tcp:HOST:PORT",
    });
  }
  // A gateway that has no address to give out has no use for a listener.
  return listen && hints.length > 0 ? { listen, hints } : undefined;
}

function checkPorts(context: RuleContext, tub: TubConfig | undefined): void {
  const web = context.settings.get(WEB_PORT);
  const listen = tub?.listen ?? [];
  const twice = listen.find((a, i) => listen.slice(0, i).some((b) => collide(a, b)));
  if (twice) {
    broken(context, [TUB_PORT], "conflict", `tub.port listens on port ${twice.port} twice`, {
      help: "give each its own interface=; tcp6: alone takes IPv4 as well",
    });
  }
  if (web && listen.some((endpoint) => collide(endpoint, web))) {
    const message = `web.port and tub.port both use port ${web.port}`;
    broken(context, [WEB_PORT, TUB_PORT], "conflict", message, { help: "change one of them" });
  }
  if (web && !isLoopback(web)) {
    const message = "the web API is open beyond this machine, without a password or encryption";
    broken(context, [WEB_PORT], "exposed", message, {
      severity: "warning",
      help: `tcp:${web.port}:interface=127.0.0.1 keeps it to this machine`,
    });
  }
}

/** Reports a rule, with the line of each of its keys that is present. */
function broken(
  { settings, report, whole }: RuleContext,
  keys: Key[],
  code: DiagnosticCode,
  message: string,
  { severity = "error", help }: { severity?: "error" | "warning"; help: string },
): void {
  if (!settings.areValid(...keys)) return;
  const [place = whole, ...related] = keys.flatMap((key) => settings.placeOf(key) ?? []);
  report.add(severity, place, code, message, { help, related });
}
