// The invited side: `create-client --join` and `create-node --join`.

import { checkCanCreate } from "../../config/output/create.ts";
import type { RoutesConfig } from "../../config/node_config.ts";
import { TahoeError } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";
import { nameplateOf } from "../../node/wormhole/code.ts";
import { throughWormhole } from "../../node/wormhole/wormhole.ts";
import type { Globals } from "../syntax/command.ts";
import { advise, greet, type Invitation, readInvitation, relayOf } from "./invitation.ts";
import { withRoutes } from "./passing_dial.ts";
import { printable } from "../../base/printable.ts";

/** Uses the code up, but only once it is clear that a node can be made in `directory`. */
export async function receiveInvitation(
  givenCode: string,
  directory: string,
  routes: RoutesConfig,
  globals: Globals,
  signal: AbortSignal,
): Promise<Invitation> {
  const code = givenCode.trim();
  if (!nameplateOf(code)) {
    throw new TahoeError("usage", "--join needs an invite code, such as 7-otter-lantern", {
      hint: "`tahoe invite NICKNAME` prints one, on a node of the grid",
    });
  }
  const relay = relayOf(globals);
  await checkCanCreate(directory).catch((cause) => {
    if (!(cause instanceof TahoeError)) throw cause;
    const hint = "the code has not been used; name a new or empty directory";
    throw new TahoeError(cause.kind, cause.message, { hint, cause });
  });
  if (!globals.quiet) console.error(`Connecting to ${relay.url}`);
  return await withRoutes(
    routes,
    (dial) =>
      throughWormhole({ ...relay, dial, code, signal }, async (wormhole) => {
        await greet(wormhole, "joiner");
        return readInvitation(await wormhole.receive());
      }),
  ).catch(advise);
}

export function describeInvitation(invitation: Invitation): string {
  const lines = Object.entries(invitation).map(([key, text]) =>
    `  ${key}: ${key === "introducer" ? "(secret; see private/introducers.yaml)" : printable(text)}`
  );
  return redact(["The invitation sets:", ...lines].join("\n"));
}
