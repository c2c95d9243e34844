// POST /drain: all the trees go in one request, as one may hold the write cap that another lacks.

import { join } from "node:path";
import { textOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { serverNamed } from "../../../upkeep/drain.ts";
import { Proofs } from "../../../upkeep/proofs.ts";
import { Arguments } from "../http/arguments.ts";
import { contentOf, wholeOf } from "../http/body.ts";
import { resolve } from "./resolve.ts";
import { jsonLinesResponse } from "../http/responses.ts";
import type { Services } from "./route.ts";
import { parseAddress } from "../http/url.ts";

/** Room for thousands of roots. */
const MAX_DRAIN_REQUEST_BYTES = 2 ** 20;

interface NamedPlace {
  readonly name: string;
  readonly cap: string;
  readonly path?: readonly string[];
}

export async function drainResponse(
  services: Services,
  request: Request,
  signal: AbortSignal,
): Promise<Response> {
  const { gateway, tree, maintenance, nodeDirectory } = services;
  const body = await wholeOf(contentOf(request), "a drain's roots", MAX_DRAIN_REQUEST_BYTES);
  const args = new Arguments(parseAddress(request.url).query);
  const isDryRun = args.flag("dry-run");
  await gateway.roster.settled();
  const server = serverNamed(gateway.roster.servers, args.text("server") ?? "");
  const roots = [];
  for (const { name, cap, path = [] } of parsePlaces(body)) {
    const options = { mayCreate: false, endsInSlash: false, signal };
    const { target } = await resolve(tree, [cap, ...path], options);
    if (!target) {
      throw new TahoeError("not-found", `there is nothing at ${JSON.stringify(path.join("/"))}`);
    }
    roots.push({ name, cap: target });
  }
  const file = `drain-${server.entry.furl.tubId.toHex()}.journal`;
  const proofs = new Proofs(join(nodeDirectory, "private", file), gateway);
  if (!args.flag("afresh")) await proofs.load();
  else if (!isDryRun) await proofs.forget();
  const events = maintenance.drain({ server, roots, proofs, isDryRun, signal });

  async function* lines(): AsyncGenerator<unknown> {
    const { id, name, isConnected, takesNewShares } = server;
    yield { type: "server", id, name, isConnected, takesNewShares };
    yield* events;
  }
  return jsonLinesResponse(lines(), gateway.log);
}

function parsePlaces(body: Uint8Array): NamedPlace[] {
  const isText = (value: unknown): boolean => typeof value === "string";
  try {
    const places: NamedPlace[] = JSON.parse(textOf(body));
    const isPlace = ({ name, cap, path = [] }: NamedPlace): boolean =>
      isText(name) && isText(cap) && path.every(isText);
    if (places.length > 0 && places.every(isPlace)) return places;
  } catch {
    // The parser's message could quote a cap.
  }
  throw new TahoeError("usage", 'the body has to be a JSON list of {"name", "cap", "path"}');
}
