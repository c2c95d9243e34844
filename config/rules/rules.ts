// The rules between keys, and the part of a NodeConfig that the keys decide.

import { resolve } from "node:path";
import { MAX_TIMER_MILLISECONDS } from "../../base/clock.ts";
import { AUTO, collide, isLoopback } from "../syntax/endpoints.ts";
import { checkExpiry, expiryOf } from "./expiry_rules.ts";
import { checkCertificateKeys, gridManagersOf } from "./grid_management.ts";
import { backupKeysOf, type Key, KEYS } from "../keys/keys.ts";
import type {
  ClientConfig,
  FoolscapConfig,
  ListenEndpoint,
  NodeConfig,
  TubConfig,
  WebConfig,
  WebEndpoint,
} from "../node_config.ts";
import { checkPrivacy } from "./privacy_rules.ts";
import { listenersIn, routesOf } from "./route_rules.ts";
import { broken, type RuleContext } from "./rule_context.ts";
import { labelOf } from "../keys/settings.ts";
import { sftpOf } from "./sftp_rules.ts";
import { backupsOf, dropUploadOf } from "./unattended_rules.ts";
import { upkeepOf } from "./upkeep_rules.ts";

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION, "web.port": WEB_PORT } = KEYS.node;
const METRICS_PORT = KEYS.node["metrics.port"];

export function configOf(context: RuleContext): Omit<NodeConfig, "staticServers" | "introducers"> {
  const { kind, directory, settings } = context;
  const tub = tubOf(context);
  const listen = settings.get(WEB_PORT);
  const metrics = settings.get(METRICS_PORT);
  const sftp = sftpOf(context);
  checkPorts(context, tub);
  checkPrivacy(context, tub);
  checkExpiry(context);
  checkCertificateKeys(context);
  if (kind !== "client") checkClientKeys(context);
  const [backups, dropUpload] = [backupsOf(context), dropUploadOf(context)];
  return {
    kind,
    directory,
    nickname: settings.get(KEYS.node.nickname),
    tempDirectory: resolve(directory, settings.get(KEYS.node.tempdir)),
    tub,
    routes: routesOf(context, tub),
    foolscap: foolscapOf(context),
    web: listen && webOf(context, listen),
    ...(metrics && { metrics: withFullPaths(directory, metrics) }),
    ...(sftp && { sftp }),
    storage: kind === "client" && settings.get(KEYS.storage.enabled)
      ? {
        directory: resolve(directory, settings.get(KEYS.storage.storage_dir)),
        reservedSpace: settings.get(KEYS.storage.reserved_space),
        sizeLimit: settings.get(KEYS.storage.sizelimit),
        expiry: expiryOf(context),
        scrub: settings.get(KEYS.storage["scrub.rate"]) === 0 ? undefined : {
          bytesPerSecond: settings.get(KEYS.storage["scrub.rate"]),
          restSeconds: settings.get(KEYS.storage["scrub.interval"]),
        },
        readonly: settings.get(KEYS.storage.readonly),
        forceFoolscap: settings.get(KEYS.storage.force_foolscap),
      }
      : undefined,
    client: clientOf(context),
    isHelper: kind === "client" && settings.get(KEYS.helper.enabled),
    upkeep: upkeepOf(context),
    ...(backups.length > 0 && { backups }),
    ...(dropUpload && { dropUpload }),
    statsGatherer: settings.get(KEYS.client["stats_gatherer.furl"]),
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
  const SURVIVE = KEYS.client["shares.survive_zones"];
  const [surviveZones, spare] = [settings.get(SURVIVE), settings.get(total) - settings.get(needed)];
  if (spare >= 0 && surviveZones > spare) {
    const message = `${
      stated(SURVIVE)
    } is above the number of shares that a file can lose (${spare})`;
    // It takes most shares where there is one zone more than may be lost.
    const enough = `${settings.get(needed)}-of-${settings.get(needed) * (surviveZones + 1)}`;
    broken(context, [SURVIVE, needed, total], "conflict", message, {
      help: `raise shares.total: ${enough} would do on ${surviveZones + 1} equal zones or more`,
    });
  }
  return {
    ...surviveZones > 0 && { surviveZones },
    needed: settings.get(needed),
    happy: settings.get(happy),
    total: settings.get(total),
    maxSegmentSize: settings.get(KEYS.client["shares._max_immutable_segment_size_for_testing"]),
    mutableFormat: settings.get(KEYS.client["mutable.format"]) === "mdmf" ? "MDMF" : "SDMF",
    mutableNeedsHappy: settings.get(KEYS.client["mutable.needs_happy"]),
    preferredServers: settings.get(KEYS.client["peers.preferred"]),
    gridManagers: gridManagersOf(context),
    helper: settings.get(KEYS.client["helper.furl"]),
    forceFoolscap: settings.get(KEYS.client.force_foolscap),
  };
}

function foolscapOf(context: RuleContext): FoolscapConfig {
  const { "timeout.keepalive": KEEPALIVE, "timeout.disconnect": DISCONNECT } = KEYS.node;
  const keepalive = Math.max(1, context.settings.get(KEEPALIVE));
  const disconnect = context.settings.get(DISCONNECT);
  if (disconnect && disconnect <= keepalive) {
    const message = `an idle connection is dropped before it is pinged, after ${keepalive} s`;
    broken(context, [DISCONNECT, KEEPALIVE], "conflict", message, {
      severity: "warning",
      help: "make timeout.disconnect several times timeout.keepalive",
    });
  }
  const milliseconds = (seconds: number) => Math.min(seconds * 1000, MAX_TIMER_MILLISECONDS);
  return {
    keepaliveMilliseconds: milliseconds(keepalive),
    disconnectMilliseconds: disconnect ? milliseconds(disconnect) : undefined,
  };
}

function checkClientKeys(context: RuleContext): void {
  const backups = [...context.settings.backups.keys()].map(backupKeysOf);
  const sections = [KEYS.client, KEYS.storage, KEYS.upkeep, KEYS.drop_upload, ...backups];
  for (const key of sections.flatMap((keys): Key[] => Object.values(keys))) {
    if (!context.settings.placeOf(key)) continue;
    broken(context, [key], "suspicious", `${labelOf(key)} has no effect on ${nounOf(context)}`, {
      severity: "warning",
      help: `remove [${key.section}]: Python Tahoe-LAFS would refuse it`,
    });
  }
}

function nounOf({ kind }: RuleContext): string {
  return kind === "introducer" ? "an introducer" : "a stats gatherer";
}

function tubOf(context: RuleContext): TubConfig | undefined {
  const { settings } = context;
  if (!settings.areValid(TUB_PORT, TUB_LOCATION)) return;
  const listen = listenersIn(settings);
  const location = settings.get(TUB_LOCATION);
  const { enabled } = KEYS.storage;
  const mustListen = context.kind !== "client";
  const helps = settings.get(KEYS.helper.enabled);
  const serves = mustListen || helps || (settings.get(enabled) && settings.areValid(enabled));

  if (listen === "disabled" || location === "disabled") {
    if (listen !== location) {
      const keys = listen === "disabled" ? [TUB_PORT, TUB_LOCATION] : [TUB_LOCATION, TUB_PORT];
      broken(context, keys, "conflict", `${keys[0].name} is disabled, but ${keys[1].name} is not`, {
        help: "disable both, or neither",
      });
    } else if (mustListen) {
      broken(context, [TUB_PORT], "conflict", `${nounOf(context)} has to listen`, {
        help: "set tub.port and tub.location",
      });
    } else if (helps) {
      const keys = [TUB_PORT, KEYS.helper.enabled];
      broken(context, keys, "conflict", "the helper is on, but nothing listens", {
        help: "set tub.port and tub.location, or set [helper] enabled = false",
      });
    } else if (serves) {
      broken(context, [TUB_PORT, enabled], "conflict", "storage is on, but nothing listens", {
        help: "set tub.port and tub.location, or set [storage] enabled = false",
      });
    }
    return;
  }

  const hints = location ?? [AUTO];
  if (!serves) {
    // A gateway that has no address to give out has no use for a listener.
    return listen && hints.some((hint) => hint !== AUTO) ? { listen, hints } : undefined;
  }
  if (!listen && !hints.includes(AUTO)) {
    const message = "tub.location names a port, but there is no tub.port to listen on";
    broken(context, [TUB_LOCATION, TUB_PORT], "missing-key", message, {
      help: "add a line like tub.port = tcp:8098",
    });
  }
  if (!location) {
    const message = "there is no tub.location, so this machine's own addresses are given out";
    broken(context, [TUB_LOCATION], "suspicious", message, {
      severity: "warning",
      help: "write tub.location = tcp:HOST:PORT with a host that others reach, or AUTO for this",
    });
  }
  return { listen: listen ?? [], hints };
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
  const sftp = context.settings.get(KEYS.sftpd.enabled) && context.settings.get(KEYS.sftpd.port);
  const metrics = context.settings.get(METRICS_PORT);
  const listeners: [Key, string, readonly ListenEndpoint[]][] = [
    [METRICS_PORT, METRICS_PORT.name, metrics ? [metrics] : []],
    [KEYS.sftpd.port, "[sftpd] port", sftp ? [sftp] : []],
    [WEB_PORT, WEB_PORT.name, web ? [web] : []],
    [TUB_PORT, TUB_PORT.name, listen],
  ];
  for (const [i, [key, name, [endpoint]]] of listeners.entries()) {
    for (const [rival, rivalName, endpoints] of endpoint ? listeners.slice(i + 1) : []) {
      if (!endpoints.some((other) => collide(other, endpoint))) continue;
      const message = `${name} and ${rivalName} both use port ${endpoint.port}`;
      broken(context, [key, rival], "conflict", message, { help: "change one of them" });
    }
  }
  if (metrics && !isLoopback(metrics) && !context.settings.get(KEYS.node["reveal-IP-address"])) {
    const message =
      "metrics.port shows this hidden node's nickname and servers beyond this machine";
    broken(context, [METRICS_PORT], "exposed", message, {
      severity: "warning",
      help: "add :interface=127.0.0.1 to it",
    });
  }
  if (web && !isLoopback(web)) {
    const lacks = web.tls ? "a password" : "a password or encryption";
    const message = `the web API is open beyond this machine, without ${lacks}`;
    broken(context, [WEB_PORT], "exposed", message, {
      severity: "warning",
      help: `${web.tls ? "" : `tcp:${web.port}:`}interface=127.0.0.1 keeps it to this machine`,
    });
  }
}

function webOf({ directory, settings }: RuleContext, listen: WebEndpoint): WebConfig {
  const staticDirectory = resolve(directory, settings.get(KEYS.node["web.static"]));
  return { listen: withFullPaths(directory, listen), staticDirectory };
}

function withFullPaths(directory: string, listen: WebEndpoint): WebEndpoint {
  if (!listen.tls) return listen;
  const key = resolve(directory, listen.tls.key);
  const certificates = listen.tls.certificates.map((path) => resolve(directory, path));
  return { ...listen, tls: { key, certificates } };
}
