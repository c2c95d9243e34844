// The URLs that pages point to.

import { readOnlyTargetOf, type Target } from "../../../../core/directory/target.ts";
import { capTextOf } from "../http/responses.ts";
import { escaped, parseAddress } from "../http/url.ts";

/** A browser folds "." and ".." away, and the web API refuses an empty name. */
export function fitsInPath(name: string): boolean {
  return !/^\.{0,2}$/.test(name);
}

export function withQuery(path: string, query: Readonly<Record<string, string>>): string {
  const fields = Object.entries(query).map(([name, value]) => `${name}=${escaped(value)}`);
  return `${path}?${fields.join("&")}`;
}

export function capPath(target: Target): string {
  return `/uri/${escaped(capTextOf(target))}${target.isDirectory ? "/" : ""}`;
}

/** By its own read cap, so that a stored page cannot learn its directory's cap from its URL. */
export function filePath(file: Target, name: string): string {
  const cap = escaped(capTextOf(readOnlyTargetOf(file)));
  return fitsInPath(name) ? `/file/${cap}/@@named=/${escaped(name)}` : `/uri/${cap}`;
}

export function savePath(file: Target, name: string): string {
  return withQuery(capPath(readOnlyTargetOf(file)), { filename: name, save: "true" });
}

export interface Step {
  readonly name: string;
  /** Ends in a slash. */
  readonly path: string;
}

/** The cap in a request's URL, and each name after it. */
export function stepsOf(request: Request): Step[] {
  const segments = parseAddress(request.url).segments.slice(1);
  return segments.map((name, at) => ({
    name: at === 0 ? "Top" : name,
    path: `/uri/${segments.slice(0, at + 1).map(escaped).join("/")}/`,
  }));
}
