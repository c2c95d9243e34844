// Expiry deletes shares, so its keys have to say one thing.

import { KEYS } from "../keys/keys.ts";
import type { ExpiryConfig } from "../node_config.ts";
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
