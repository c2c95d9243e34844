// `Tree.confirm` over a web API: in bulk at our gateway, and by a check of each cap at any other.

import { TahoeError } from "../../../base/errors.ts";
import { mapInOrder } from "../../../base/limiter.ts";
import { printable } from "../../../base/printable.ts";
import { LEASE_SECONDS } from "../../../core/containers/lease.ts";
import { rootAt } from "../locations.ts";
import {
  type Claim,
  type ConfirmOptions,
  type GridFacts,
  MAX_CLAIMS,
  type Presence,
} from "../tree.ts";
import { contentOf, type Gateway, parseJson, unexpected } from "./client.ts";
import { linesOf } from "./lines.ts";
import { GatewayError } from "./refusal.ts";
import { queryOf, routeOf } from "./routes.ts";

const CHECKS_AT_ONCE = 16;

export async function factsOf(gateway: Gateway, signal?: AbortSignal): Promise<GridFacts> {
  const { servers, encoding, confirms, shortest_lease: lease } = Object(
    await gateway.json("?t=json", { signal }),
  );
  if (!Array.isArray(servers)) throw unexpected("a list of servers");
  return {
    servers: servers.map((server) => ({
      id: String(server?.nodeid),
      isConnected: /^connected/i.test(String(server?.connection_status)),
    })),
    encoding: encoding && { needed: Number(encoding.needed), total: Number(encoding.total) },
    leaseSeconds: typeof lease === "number" ? lease : LEASE_SECONDS,
    takesBatches: confirms === true,
  };
}

export async function* confirmInBulk(
  gateway: Gateway,
  claims: readonly Claim[],
  { isDryRun, signal }: ConfirmOptions,
): AsyncGenerator<Presence[]> {
  const route = `uri${queryOf({ t: "confirm", "dry-run": isDryRun })}`;
  for (let at = 0; at < claims.length; at += MAX_CLAIMS) {
    const asked = claims.slice(at, at + MAX_CLAIMS)
      .map(({ cap, lease }) => ({ cap, lease_age: lease?.ageSeconds, except: lease?.except }));
    const body = contentOf(JSON.stringify(asked));
    using answer = await gateway.request("POST", route, { body, signal });
    let left = asked.length;
    for await (const lines of linesOf(answer.body)) {
      for (const group of lines.map(presencesIn)) {
        if ((left -= group.length) < 0) throw unexpected("about the caps that it was given");
        yield group;
      }
    }
    if (left > 0) {
      throw new TahoeError("unreachable", "the gateway ended the check before it was done");
    }
  }
}

function presencesIn(line: string): Presence[] {
  if (line.startsWith("ERROR:")) throw new TahoeError("io", printable(line.slice(6).trim()));
  const group = parseJson(line);
  if (!Array.isArray(group)) throw unexpected("the result of a check");
  return group.map((item) => {
    const { state, renewed_except: except } = Object(item);
    if (!["sound", "weak", "missing"].includes(state)) throw unexpected("the result of a check");
    return Array.isArray(except) ? { state, renewedExcept: except.map(String) } : { state };
  });
}

/** Such a gateway says neither how long leases last nor what `shares.happy` is. */
export async function* confirmSingly(
  gateway: Gateway,
  claims: readonly Claim[],
  { isDryRun, signal }: ConfirmOptions,
): AsyncGenerator<Presence[]> {
  const servers = (await factsOf(gateway, signal)).servers;
  const away = servers.filter(({ isConnected }) => !isConnected).map(({ id }) => id);
  const check = async ({ cap }: Claim): Promise<Presence[]> => {
    if (/^URI:(DIR2-)?LIT:/.test(cap)) return [{ state: "sound" }];
    const route = routeOf(rootAt(cap), { t: "check", output: "JSON", "add-lease": !isDryRun });
    const answer = await gateway.text("POST", route, { signal }).then(parseJson, (error) => {
      if (!(error instanceof GatewayError)) throw error;
    });
    const results = Object(Object(answer).results);
    const count = (what: string): number => Number(results[`count-shares-${what}`]);
    const hasSpares = 2 * count("good") >= count("needed") + count("expected");
    if (results.recoverable !== true) return [{ state: "missing" }];
    const failures = results["list-lease-failures"];
    const isSound = !failures && (results.healthy === true || hasSpares || away.length > 0);
    return [{ state: isSound ? "sound" : "weak", ...!isDryRun && { renewedExcept: away } }];
  };
  async function* each(): AsyncGenerator<Claim> {
    yield* claims;
  }
  yield* mapInOrder(each(), CHECKS_AT_ONCE, check);
}
