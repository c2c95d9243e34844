// Which servers a node will know of. Nodes that share their lists share the work.

import type { Demand } from "../../node/grid/policy.ts";
import { type Site, sitesOf } from "../rules/resilience.ts";
import { KEYS } from "../keys/keys.ts";
import { type DeclaredNode, memoized } from "./grid.ts";
import { locationsOf } from "./node.ts";
import { keyNamed } from "./table.ts";

export interface Reach {
  /** The names of all of them. One may come twice. */
  servers(): readonly string[];
  /** Those that take new shares. */
  readonly writable: number;
  /** Those that take new shares, by zone. */
  sites(): readonly Site[];
  /** Whether an outside introducer may announce more. */
  readonly open: boolean;
  /** Whether there are servers, or introducers, and each has only tcp: addresses. */
  readonly onlyTcp: { readonly servers: boolean; readonly introducers: boolean };
}

/** Remembers `compute`, since many gateways have one reach and one demand. */
export function perDemand<T>(
  compute: (reach: Reach, demand: Demand) => T,
): (reach: Reach, demand: Demand) => T {
  const known = memoized((reach: Reach) =>
    memoized((demand: string) => compute(reach, JSON.parse(demand)))
  );
  return (reach, { needed, happy, total, surviveZones }) =>
    known(reach)(JSON.stringify({ needed, happy, total, surviveZones }));
}

export function reachIn(
  nodes: ReadonlyMap<string, DeclaredNode>,
  zones: ReadonlyMap<string, string> = new Map(),
): (node: DeclaredNode) => Reach {
  // Equal lists become one array, even where each node spells its own out.
  const byText = memoized((text: string): readonly string[] => text ? text.split(" ") : []);
  const shared = memoized((names: readonly string[]) => byText(names.toSorted().join(" ")));
  const introducersOf = ({ introducers, values }: DeclaredNode) => {
    const old = values.find((value) => keyNamed(value) === KEYS.client["introducer.furl"]);
    if (!old?.reference) return shared(introducers);
    return shared([...introducers, "node" in old.reference ? old.reference.node : "(outside)"]);
  };
  const servers = [...nodes.values()].filter(({ group }) => group === "servers");
  const announcers = [...Map.groupBy(servers, introducersOf)];

  // A name that is not a node's is an outside one, of which the best is assumed.
  const takesShares = (name: string) => !nodes.get(name)?.settings.get(KEYS.storage.readonly);
  const isPlainTcp = (name: string) =>
    nodes.has(name) &&
    locationsOf(nodes.get(name)!.settings).every(({ network }) => network === "tcp");
  const tally = (names: readonly string[]) => ({
    count: names.length,
    writable: names.filter(takesShares),
    tcp: names.every(isPlainTcp),
  });

  const reach = memoized((introducers: readonly string[]) => {
    const used = new Set(introducers);
    const announced = new Set(
      announcers.filter(([to]) => to.some((name) => used.has(name)))
        .flatMap(([, group]) => group.map(({ name }) => name)),
    );
    const heard = tally([...announced]);
    const open = introducers.some((name) => !nodes.has(name));
    const tcpIntroducers = introducers.length > 0 && introducers.every(isPlainTcp);
    return memoized((listed: readonly string[]): Reach => {
      const more = tally(listed.filter((name) => !announced.has(name)));
      const tcpServers = !open && heard.count + more.count > 0 && heard.tcp && more.tcp;
      const onlyTcp = { servers: tcpServers, introducers: tcpIntroducers };
      return {
        servers: () => [...announced, ...listed],
        writable: heard.writable.length + more.writable.length,
        sites: () => sitesOf([...heard.writable, ...more.writable].map((name) => zones.get(name))),
        open,
        onlyTcp,
      };
    });
  });
  return (node) => reach(introducersOf(node))(shared(node.staticServers));
}
