// Expiry deletes shares, so its keys have to say one thing.

import type { Report } from "../diagnostic.ts";
import { KEYS } from "../keys/keys.ts";
import type { Settings } from "../keys/settings.ts";
import type { ExpiryConfig, NodeConfig } from "../node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const {
  "expire.enabled": ENABLED,
  "expire.mode": MODE,
  "expire.cutoff_date": CUTOFF,
  "expire.override_lease_duration": DURATION,
} = KEYS.storage;

export function expiryOf({ settings }: RuleContext): ExpiryConfig {
  const isByAge = settings.get(MODE) === "age";
  return {
    enabled: settings.get(ENABLED),
    kinds: (["immutable", "mutable"] as const)
      .filter((kind) => settings.get(KEYS.storage[`expire.${kind}`])),
    leaseSeconds: isByAge ? settings.get(DURATION) : undefined,
    cutoffSeconds: isByAge ? undefined : settings.get(CUTOFF),
  };
}

export function checkExpiry(context: RuleContext): void {
  const { settings } = context;
  const enabled = settings.get(ENABLED);
  if (enabled && !settings.placeOf(MODE)) {
    return broken(context, [ENABLED, MODE], "missing-key", "expiry is on, but has no expire.mode", {
      help: "add expire.mode = age, or expire.mode = cutoff-date",
    });
  }
  const mode = settings.get(MODE);
  if (mode === "cutoff-date" && !settings.placeOf(CUTOFF)) {
    broken(context, [MODE, CUTOFF], "missing-key", "the cutoff-date mode has no date", {
      help: "add a line like expire.cutoff_date = 2024-01-31",
    });
  }
  const stray = mode === "age" ? CUTOFF : DURATION;
  if (settings.placeOf(stray)) {
    broken(context, [stray, MODE], "conflict", `${stray.name} has no effect in the ${mode} mode`, {
      severity: enabled ? "error" : "warning",
      help: "remove it, or change expire.mode",
    });
  }
}

/** `now` is in milliseconds. No lease can be renewed later than today, so none would be spared. */
export function checkCutoff(
  { storage }: NodeConfig,
  settings: Settings,
  report: Report,
  now: number,
): void {
  if (!storage?.expiry.enabled || storage.expiry.kinds.length === 0) return;
  if ((storage.expiry.cutoffSeconds ?? -Infinity) <= now / 1000) return;
  const message = `${CUTOFF.name} is in the future: on that day every lease expires, ` +
    "however lately it was renewed";
  report.warning(settings.placeOf(CUTOFF)!, "suspicious", message, {
    help: "shares are deleted then, and by Python at once: write a day before the last renewal " +
      "of all that you keep, or use expire.mode = age",
  });
}
