// A link's metadata: JSON, spelt as Python spells it so that immutable directories get the same caps.

import { asciiJson } from "../../base/ascii_json.ts";
import { TahoeError } from "../../base/errors.ts";

/** A number that JavaScript would spell differently, such as `1.0`, is kept as raw JSON. */
export type Metadata = Readonly<Record<string, unknown>>;

export const MAX_JSON_DEPTH = 64;

const RAW = JSON as unknown as {
  rawJSON(text: string): object;
  isRawJSON(value: unknown): boolean;
};

export function isRecord(value: unknown): value is Metadata {
  return typeof value === "object" && value !== null && !Array.isArray(value) &&
    !RAW.isRawJSON(value);
}

/** Like `JSON.parse`, but `JSON.stringify` gives every number back as it was written. */
export function parseExactJson(text: string): unknown {
  try {
    return JSON.parse(text, (_key, value, { source = "" }: { source?: string } = {}) => {
      return typeof value === "number" && String(value) !== source ? RAW.rawJSON(source) : value;
    });
  } catch {
    throw new TahoeError("malformed", "the text is not JSON");
  }
}

/** The value of a number in metadata, raw or not. */
export function numberIn(value: unknown): number | undefined {
  if (RAW.isRawJSON(value)) return Number(JSON.stringify(value));
  return typeof value === "number" ? value : undefined;
}

export function pythonJson(value: unknown, depth = 0): string {
  if (depth > MAX_JSON_DEPTH) {
    throw new TahoeError("too-large", `metadata is nested more than ${MAX_JSON_DEPTH} deep`);
  }
  const spell = (inner: unknown): string => pythonJson(inner, depth + 1);
  if (Array.isArray(value)) return `[${value.map(spell).join(", ")}]`;
  if (isRecord(value)) {
    const members = Object.entries(value).filter(([, inner]) => inner !== undefined);
    return `{${members.map(([key, inner]) => `${spell(key)}: ${spell(inner)}`).join(", ")}}`;
  }
  return asciiJson(JSON.stringify(value));
}

/** The metadata of a link that is set at `seconds`. `tahoe` is the gateway's, whatever is given. */
export function stamped(
  old: Metadata | undefined,
  given: Metadata | undefined,
  seconds: number,
): Metadata {
  const system = isRecord(old?.tahoe) ? old.tahoe : {};
  // Before there was `tahoe`, `ctime` meant when the link was made.
  const linkcrtime = system.linkcrtime ?? old?.ctime ?? seconds;
  const { tahoe: _, ...own } = given ?? old ?? {};
  return { ...own, tahoe: { ...system, linkcrtime, linkmotime: seconds } };
}
