// Decides whether a remembered cap may go into a new snapshot.

import { GatewayError } from "../../node/tree/web/refusal.ts";
import { type Gateway, parseJson, unexpected } from "../../node/tree/web/client.ts";
import { routeOf } from "../../node/tree/web/routes.ts";
import { type Cache, isLiteral, type Remembered } from "./cache.ts";
import { rootAt } from "../../node/tree/locations.ts";

const MONTH_SECONDS = 30 * 24 * 3600;

interface Servers {
  readonly ids: readonly string[];
  readonly someAreDown: boolean;
}

interface Health {
  readonly healthy?: boolean;
  readonly recoverable?: boolean;
  readonly "count-shares-good"?: number;
  readonly "count-shares-needed"?: number;
  readonly "count-shares-expected"?: number;
}

export async function serversOf(gateway: Gateway): Promise<Servers> {
  type Welcome = { servers?: { nodeid?: unknown; connection_status?: unknown }[] } | null;
  const servers = (await gateway.json("?t=json") as Welcome)?.servers;
  if (!Array.isArray(servers)) throw unexpected("a list of servers");
  return {
    ids: servers.map((server) => String(server?.nodeid)),
    someAreDown: servers.some((server) => !/^connected/i.test(String(server?.connection_status))),
  };
}

/** Never in the first month, always after the second, so that checks are spread over many runs. */
export function isDue(ageSeconds: number, random: number): boolean {
  return random < ageSeconds / MONTH_SECONDS - 1;
}

export class Trust {
  readonly #gateway: Gateway;
  readonly #cache: Cache;
  readonly #servers: Servers;

  constructor(gateway: Gateway, cache: Cache, servers: Servers) {
    this.#gateway = gateway;
    this.#cache = cache;
    this.#servers = servers;
  }

  /** Servers that were emptied keep their IDs, so one cap stands witness for the rest. */
  async spotCheck(): Promise<void> {
    const cap = this.#cache.sample();
    if (cap && !(await this.#check(cap)).recoverable) this.#cache.forgetGrids();
  }

  async allows(
    { cap, checkedAt }: Remembered,
    options: { directoryKey?: string; onCheck(): void; signal?: AbortSignal },
  ): Promise<boolean> {
    if (isLiteral(cap)) return true;
    const due = isDue(Date.now() / 1000 - checkedAt, Math.random());
    if (!due && this.#cache.isOnThisGrid(cap)) return true;
    options.onCheck();
    const health = await this.#check(cap, options.signal);
    if (health.healthy) this.#cache.foundHealthy(cap, Date.now() / 1000, options.directoryKey);
    // One that is merely good enough is not noted, so the next backup asks again.
    return health.healthy || !due && this.#isGoodEnough(health);
  }

  #isGoodEnough(health: Health): boolean {
    const count = (what: "good" | "needed" | "expected"): number =>
      Number(health[`count-shares-${what}`]);
    const hasHalfItsSpares = 2 * count("good") >= count("needed") + count("expected");
    return health.recoverable === true && (this.#servers.someAreDown || hasHalfItsSpares);
  }

  async #check(cap: string, signal?: AbortSignal): Promise<Health> {
    const route = routeOf(rootAt(cap), { t: "check", output: "JSON" });
    try {
      const answer = parseJson(await this.#gateway.text("POST", route, { signal }));
      return (answer as { results?: Health } | null)?.results ?? {};
    } catch (error) {
      if (error instanceof GatewayError) return {};
      throw error;
    }
  }
}
