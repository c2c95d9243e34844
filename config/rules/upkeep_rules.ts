// Upkeep that is asked for has to be able to keep its promise.

import { type Key, KEYS } from "../keys/keys.ts";
import type { UpkeepConfig } from "../node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const { enabled, aliases, interval, verify_interval, bandwidth, outage_wait } = KEYS.upkeep;
const DAY = 86_400;
/** Half of a lease's 31 days, so that leases outlast one round that fails. */
const LONGEST_GAP = 15 * DAY;
/** Any slower, and a server would give up on a share between two of its segments. */
const LEAST_BANDWIDTH = 10_000;

export function upkeepOf(context: RuleContext): UpkeepConfig | undefined {
  const { kind, settings } = context;
  if (kind !== "client") return;
  if (!settings.get(enabled)) {
    const stray = Object.values(KEYS.upkeep).find((key: Key) => settings.placeOf(key));
    if (!stray || settings.placeOf(enabled)) return;
    broken(context, [stray, enabled], "suspicious", "upkeep is set up, but is not switched on", {
      severity: "warning",
      help: "add enabled = true to [upkeep]",
    });
    return;
  }
  checkGaps(context);
  const bytesPerSecond = settings.get(bandwidth);
  if (bytesPerSecond > 0 && bytesPerSecond < LEAST_BANDWIDTH) {
    broken(context, [bandwidth], "bad-value", "[upkeep] bandwidth is too low to repair a file", {
      help: "it is in bytes a second: write 10 kB or more, or 0 for no limit",
    });
  }
  const every = settings.get(verify_interval);
  return {
    aliases: settings.get(aliases).map((name) => name.replace(/:$/, "")),
    intervalMilliseconds: 1000 * settings.get(interval),
    verifyEvery: every && Math.max(1, Math.floor(every / settings.get(interval))),
    bytesPerSecond: bytesPerSecond || undefined,
    outageMilliseconds: 1000 * settings.get(outage_wait),
  };
}

function checkGaps(context: RuleContext): void {
  const { settings } = context;
  if (settings.get(interval) === 0) {
    broken(context, [interval], "bad-value", "[upkeep] interval cannot be 0", {
      help: "write it like 1 day",
    });
  }
  const { "expire.enabled": expires, "expire.override_lease_duration": duration } = KEYS.storage;
  const ownLease = settings.get(expires) ? settings.get(duration) ?? Infinity : Infinity;
  for (const key of [interval, outage_wait]) {
    const message = `[upkeep] ${key.name} is so long that leases could lapse`;
    if (settings.get(key) > LONGEST_GAP) {
      broken(context, [key], "bad-value", message, {
        help: "a lease lasts 31 days and has to outlast a failed round: write 15 days or less",
      });
    } else if (settings.get(key) > ownLease / 2) {
      broken(context, [key, duration], "conflict", message, {
        help: `make it half of ${duration.name} or less`,
      });
    }
  }
}
