import type { Location } from "../tree.ts";

/** The escaped route of the web API. Parameters that are undefined or false are left out. */
export function routeOf(
  { root, path }: Location,
  query: Query = {},
): string {
  const segments = [root, ...path].map((name) => encodeURIComponent(name.toWellFormed()));
  return `uri/${segments.join("/")}${queryOf(query)}`;
}

export type Query = Readonly<Record<string, string | boolean | undefined>>;

export function queryOf(query: Query): string {
  const pairs = Object.entries(query).filter(([, value]) => value !== undefined && value !== false)
    .map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`);
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
