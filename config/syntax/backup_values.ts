// The types of value that only a scheduled backup has.

import { parsePeriod, type Period } from "../../base/period.ts";
import { aliasNameProblem } from "../files/aliases.ts";
import type { AliasPath } from "../node_config.ts";
import { badValue, LIST, type ValueType } from "./values.ts";

export const ALIAS_PATH: ValueType<AliasPath> = {
  name: "ALIAS:PATH",
  parse(text) {
    if (/^(?:ro\.|imm\.)?URI:/.test(text)) {
      throw badValue("cannot be a cap", "give the cap a name with `tahoe add-alias`, and use that");
    }
    const [, alias, rest] = /^([^:\n]*):(.*)$/.exec(text) ?? [];
    if (alias === undefined || aliasNameProblem(alias) || /^["'“‘]|\s[#;]\s/.test(text)) {
      throw badValue("has to be an alias, a colon and a path", "write it like work:backups/home");
    }
    if (rest.includes("//")) throw badValue("has an empty name between two slashes");
    if (/^\s/.test(rest)) throw badValue("has a space after its colon", "remove the space");
    return { alias, path: rest.split("/").filter(Boolean).map((name) => name.normalize("NFC")) };
  },
};

/** A pattern that was misread would let private files into a backup, so slips are refused. */
export const PATTERNS: ValueType<string[]> = {
  name: "list",
  parse(text) {
    const patterns = LIST.parse(text);
    if (patterns.some((pattern) => /^["'“‘]|["'”’]$/.test(pattern))) {
      throw badValue("has a pattern in quotes", "remove them; ['] matches a quote");
    }
    if (/\s[#;]\s/.test(text)) throw badValue("has a comment among its patterns");
    if (patterns.some((pattern) => /[\s;]\*\./.test(pattern))) {
      throw badValue("has patterns with no comma between them", "write it like *.tmp, *.o");
    }
    return patterns;
  },
};

export const CALENDAR_PERIOD: ValueType<Period> = {
  name: "calendar period",
  parse(text) {
    const short = text.toLowerCase()
      .replace(/(\d)\s*(year|month|week|day|hour)s?\s*/g, (_, digit, unit) => digit + unit[0]);
    const period = parsePeriod(short);
    if (period) return period;
    throw badValue(
      "has to be years, months, weeks, days or hours",
      "write it like 30 days, or 1y6m",
    );
  },
};
