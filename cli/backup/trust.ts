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
  /** Of new uploads, such as `3-of-10`. Python's gateway does not say. */
  readonly encoding?: string;
}

interface Welcome {
  readonly servers?: { nodeid?: unknown; connection_status?: unknown }[];
  readonly encoding?: { needed?: unknown; total?: unknown };
}

interface Health {
  readonly healthy?: boolean;
  readonly recoverable?: boolean;
  readonly "count-shares-good"?: number;
  readonly "count-shares-needed"?: number;
  readonly "count-shares-expected"?: number;
}

export async function serversOf(gateway: Gateway): Promise<Servers> {
  const { servers, encoding } = await gateway.json("?t=json") as Welcome | null ?? {};
  if (!Array.isArray(servers)) throw unexpected("a list of servers");
  return {
    ids: servers.map((server) => String(server?.nodeid)),
    someAreDown: servers.some((server) => !/^connected/i.test(String(server?.connection_status))),
    encoding: encoding && `${Number(encoding.needed)}-of-${Number(encoding.total)}`,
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
  #warn?: (line: string) => void;

  constructor(gateway: Gateway, cache: Cache, servers: Servers, warn: (line: string) => void) {
    this.#warn = warn;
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
    if (this.#hasOtherEncoding(cap)) return false;
    const due = isDue(Date.now() / 1000 - checkedAt, Math.random());
    if (!due && this.#cache.isOnThisGrid(cap)) return true;
    options.onCheck();
    const health = await this.#check(cap, options.signal);
    if (health.healthy) this.#cache.foundHealthy(cap, Date.now() / 1000, options.directoryKey);
    // One that is merely good enough is not noted, so the next backup asks again.
    return health.healthy || !due && this.#isGoodEnough(health);
  }

  /** Such a cap would undo `tahoe reencode`. */
  #hasOtherEncoding(cap: string): boolean {
    const present = this.#servers.encoding;
    const cached = /:(\d+):(\d+):\d+$/.exec(cap)?.slice(1).join("-of-");
    if (!present || !cached || cached === present) return false;
    this.#warn?.(`NOTE: what was backed up as ${cached} is read again, and stored as ${present}`);
    this.#warn = undefined;
    return true;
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
