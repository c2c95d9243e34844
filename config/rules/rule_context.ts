// What a rule between keys is given, and how it says that it is broken.

import type { DiagnosticCode, Place, Report } from "../diagnostic.ts";
import type { Key } from "../keys/keys.ts";
import type { NodeKind } from "../node_config.ts";
import type { Settings } from "../keys/settings.ts";

export interface RuleContext {
  readonly kind: NodeKind;
  readonly directory: string;
  readonly settings: Settings;
  readonly report: Report;
  /** Stands for the place of a key that is missing. */
  readonly whole: Place;
}

/** Reports a rule, with the line of each of its keys that is present. */
export function broken(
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
