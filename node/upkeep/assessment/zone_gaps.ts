// Where a gateway's zones and its servers do not match. A server with no zone counts as one of its
// own, so a mistyped ID makes one site pass for two.

import { redact } from "../../../core/redact.ts";
import type { Roster } from "../../grid/roster.ts";
import type { Concern } from "./assessment.ts";
import { listOf } from "./concerns.ts";

export function zoneGapOf(roster: Roster): Concern | undefined {
  const zoneless = roster.servers.filter(({ zone }) => zone === undefined);
  if (!roster.hasZones || zoneless.length === 0) return;
  const names = listOf(zoneless.map(({ name }) => name));
  const lack = `${names} ${zoneless.length === 1 ? "has" : "have"} no zone`;
  const strays = roster.strayZoneIds.map((id) => `${redact(id)} in ${roster.zoneOf(id)}`);
  if (strays.length === 0) {
    return { verdict: "safe", text: `${lack}, and a server with none counts as a zone of its own` };
  }
  return {
    verdict: "unknown",
    text: `an ID may be mistyped: ${lack}, and no known server is ${listOf(strays)}`,
    step: `Under zones: in private/servers.yaml, give a zone to ${
      listOf(zoneless.map(({ id }) => id))
    }, take out IDs that are wrong, and restart.`,
  };
}
