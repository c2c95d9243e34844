// The gatherer's protocol, over Foolscap. A node dials, and offers an object that is then polled.

import { defineInterface, schema } from "../foolscap/schema.ts";
import { MAX_FIGURES, MAX_NAME_SIZE, MAX_NICKNAME_LENGTH } from "./reports.ts";

const FIGURES = schema.dict(
  schema.bytesText(MAX_NAME_SIZE),
  schema.optional(schema.choice(schema.clampedInt, schema.float)),
  MAX_FIGURES,
);

export const PROVIDER = defineInterface("RIStatsProvider.tahoe.allmydata.com", {
  get_stats: { args: {}, result: schema.record({ counters: FIGURES, stats: FIGURES }) },
});

export const GATHERER = defineInterface("RIStatsGatherer.tahoe.allmydata.com", {
  provide: {
    args: {
      provider: schema.reference(PROVIDER),
      nickname: schema.bytesText(4 * MAX_NICKNAME_LENGTH),
    },
    result: schema.none,
  },
});
