// What a route under /uri is. A feature lists its own, and app.ts puts the lists together.

import type { Cap } from "../../../../core/caps.ts";
import type { UnknownCap } from "../../../../core/directory/target.ts";
import type { Context } from "../../../files/context.ts";
import type { Arguments } from "../http/arguments.ts";
import type { Blacklist } from "../../../tree/blacklist.ts";
import type { Body } from "../http/form.ts";
import type { Operations } from "./operations.ts";
import type { Place } from "./place.ts";

export interface Services {
  readonly context: Context;
  readonly blacklist: Blacklist;
  readonly operations: Operations;
}

/** What a URL leads to. `place` is where it is linked, and is absent for a bare cap. */
export type Subject =
  | { readonly kind: "unlinked"; readonly target?: undefined; readonly place?: undefined }
  | { readonly kind: "file"; readonly target: Cap; readonly place?: Place }
  | { readonly kind: "directory"; readonly target: Cap; readonly place?: Place }
  | { readonly kind: "verifier"; readonly target: Cap; readonly place?: undefined }
  | { readonly kind: "unknown"; readonly target: UnknownCap; readonly place?: Place }
  | { readonly kind: "missing"; readonly target?: undefined; readonly place: Place };

export type Kind = Subject["kind"];
export type Method = "GET" | "PUT" | "POST" | "DELETE";

/** A request whose path has been followed, and whose body has not been touched. */
export type Arrival<K extends Kind = Kind> = Services & Extract<Subject, { kind: K }> & {
  readonly request: Request;
  readonly endsInSlash: boolean;
  readonly args: Arguments;
  readonly signal: AbortSignal;
};

/** Here `args` has the form's fields too. */
export type Call<K extends Kind = Kind> = Arrival<K> & { readonly body: Body };

export interface RouteOptions<K extends Kind> {
  /** It neither reads nor writes the target itself, so the blacklist does not apply. */
  readonly sparesTarget?: boolean;
  /** May refuse before a form is taken. It runs only if `t=` is in the query. */
  readonly screen?: (arrival: Arrival<K>) => unknown;
}

export const SPARING = { sparesTarget: true };

export interface Route extends RouteOptions<Kind> {
  readonly method: Method;
  readonly kinds: readonly Kind[];
  readonly t: string;
  readonly answer: (call: Call) => Response | Promise<Response>;
}

/** A GET route answers HEAD too. A POST that succeeds with 200 obeys `when_done=`. */
export function route<K extends Kind>(
  method: Method,
  kinds: readonly K[],
  t: string,
  answer: (call: Call<K>) => Response | Promise<Response>,
  options: RouteOptions<K> = {},
): Route {
  return { method, kinds, t, answer, ...options } as unknown as Route;
}
