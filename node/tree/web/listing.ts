// The web API's JSON for files, directories and links, read and written.

import type { Metadata } from "../../../core/directory/metadata.ts";
import type { Entry, NewLink } from "../tree.ts";
import { UnexpectedAnswer } from "./client.ts";

interface Details {
  readonly rw_uri?: string | null;
  readonly ro_uri?: string | null;
  readonly mutable?: unknown;
  /** Python writes "?" or null where it does not know. */
  readonly size?: unknown;
  readonly metadata?: Metadata | null;
  readonly children?: Readonly<Record<string, unknown>> | null;
}

/** From the answer to t=json. */
export function entryOf(json: unknown): Entry {
  const entry = linkedEntryOf(json);
  if (entry.kind !== "directory") return entry;
  const children = new Map<string, Entry>();
  for (const [name, child] of Object.entries((json as [string, Details])[1].children ?? {})) {
    children.set(name, linkedEntryOf(child));
  }
  return { ...entry, children };
}

export function jsonOfLinks(links: Iterable<readonly [string, NewLink]>): string {
  const entries = Array.from(links, ([name, { writeCap, readCap, metadata }]) => {
    // A gateway goes by the caps, and not by the type.
    return [name, ["unknown", { rw_uri: writeCap, ro_uri: readCap, metadata }]];
  });
  return JSON.stringify(Object.fromEntries(entries));
}

function linkedEntryOf(json: unknown): Entry {
  if (!isNode(json)) {
    throw new UnexpectedAnswer(
      "malformed",
      "the gateway's answer does not describe a file or directory",
    );
  }
  const [type, { rw_uri, ro_uri, mutable, size, metadata }] = json;
  return {
    kind: type === "dirnode" ? "directory" : type === "filenode" ? "file" : "unknown",
    writeCap: rw_uri || undefined,
    readCap: ro_uri || undefined,
    isMutable: mutable === true,
    size: type === "filenode" && typeof size === "number" ? size : undefined,
    metadata: metadata ?? undefined,
  };
}

function isNode(value: unknown): value is [string, Details] {
  if (!Array.isArray(value) || typeof value[0] !== "string") return false;
  const details = value[1];
  return typeof details === "object" && details !== null &&
    typeof (details.rw_uri ?? "") === "string" && typeof (details.ro_uri ?? "") === "string";
}
