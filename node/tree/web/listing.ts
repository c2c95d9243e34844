// What the web API's t=json says about a file or a directory.

import { TahoeError } from "../../../base/errors.ts";

interface LinkMetadata {
  readonly tahoe?: { readonly linkcrtime?: number; readonly linkmotime?: number };
  readonly ctime?: number;
  readonly mtime?: number;
  readonly [key: string]: unknown;
}

interface NodeDetails {
  readonly rw_uri?: string;
  readonly ro_uri?: string;
  readonly verify_uri?: string;
  readonly mutable?: boolean;
  readonly format?: string;
  /** Of a file. A listing does not know the size of a mutable one. */
  readonly size?: number | string | null;
  /** Of the link, when the node was reached through a directory. */
  readonly metadata?: LinkMetadata;
  /** Of the directory that was asked for. Look names up with `childIn`. */
  readonly children?: Readonly<Record<string, NodeJson>>;
}

export type NodeJson = readonly [type: "filenode" | "dirnode" | "unknown", details: NodeDetails];

/** The strongest cap there is. Only an unknown node, or one named by a verify cap, has none. */
export function capOf([, details]: NodeJson): string | undefined {
  return details.rw_uri || details.ro_uri || undefined;
}

export function childIn([, { children = {} }]: NodeJson, name: string): NodeJson | undefined {
  const stored = name.normalize("NFC");
  return Object.hasOwn(children, stored) ? children[stored] : undefined;
}

export function asNodeJson(value: unknown): NodeJson {
  if (isNode(value) && Object.values(value[1].children ?? {}).every(isNode)) return value;
  throw new TahoeError("malformed", "the gateway's answer does not describe a file or directory");
}

function isNode(value: unknown): value is NodeJson {
  if (!Array.isArray(value) || typeof value[0] !== "string") return false;
  const details = value[1];
  return typeof details === "object" && details !== null &&
    [details.rw_uri, details.ro_uri].every((cap) => typeof (cap ?? "") === "string");
}
