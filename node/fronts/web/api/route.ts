// What a route under /uri is. A feature lists its own, and app.ts puts the lists together.

import type { Cap } from "../../../../core/caps.ts";
import type { UnknownCap } from "../../../../core/directory/target.ts";
import type { Arguments } from "../http/arguments.ts";
import type { Body } from "../http/form.ts";
import type { GatewayFacts, GridTree } from "../../../tree/grid_tree.ts";
import type { Place } from "../../../tree/place.ts";
import type { Maintenance } from "../../../upkeep/maintenance.ts";
import type { Operations } from "./operations.ts";

export interface Services {
  readonly gateway: GatewayFacts;
  readonly tree: GridTree;
  readonly maintenance: Maintenance;
  readonly operations: Operations;
  readonly nodeDirectory: string;
}

/** What a URL leads to. */
export type Subject =
  | { readonly kind: "unlinked"; readonly target?: undefined; readonly place?: undefined }
  | { readonly kind: "file"; readonly target: Cap; readonly place: Place }
  | { readonly kind: "directory"; readonly target: Cap; readonly place: Place }
  | { readonly kind: "verifier"; readonly target: Cap; readonly place: Place }
  | { readonly kind: "unknown"; readonly target: UnknownCap; readonly place: Place }
  | { readonly kind: "missing"; readonly target?: undefined; readonly place: Place };

export type Kind = Subject["kind"];
export type Method = "GET" | "PUT" | "POST" | "DELETE";

/** A request whose path has been followed, and whose body has not been touched. */
export type ResolvedRequest<K extends Kind = Kind> = Services & Extract<Subject, { kind: K }> & {
  readonly request: Request;
  readonly endsInSlash: boolean;
  readonly args: Arguments;
  readonly signal: AbortSignal;
};

/** Here `args` has the form's fields too. */
export type Call<K extends Kind = Kind> = ResolvedRequest<K> & { readonly body: Body };

/** May refuse before a form is taken. It runs only if `t=` is in the query, or the URL is /uri. */
export type Screen<K extends Kind> = (resolved: ResolvedRequest<K>) => unknown;

export interface Route {
  readonly screen?: Screen<Kind>;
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
  screen?: Screen<K>,
): Route {
  return { method, kinds, t, answer, screen } as unknown as Route;
}
