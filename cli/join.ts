// The invited side: `create-client --join` and `create-node --join`.

import { dirname } from "node:path";
import { messageOf, systemCodeOf, TahoeError } from "../core/errors.ts";
import { redact } from "../core/redact.ts";
import { nameplateOf } from "../node/wormhole/code.ts";
import { throughWormhole } from "../node/wormhole/wormhole.ts";
import type { Globals } from "./command.ts";
import { advise, greet, type Invitation, readInvitation, relayOf } from "./invitation.ts";
import { printable } from "./terminal_text.ts";

/** The prefix of a node's draft, so that one left by a crash does not count as contents. */
const PROBE_PREFIX = ".tahoe-creating-";

/** Uses the code up, but only once it is clear that a node can be made in `directory`. */
export async function receiveInvitation(
  givenCode: string,
  directory: string,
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
  await checkDirectory(directory);
  if (!globals.quiet) console.error(`Connecting to ${relay.url}`);
  return await throughWormhole({ ...relay, code, signal }, async (wormhole) => {
    await greet(wormhole, "joiner");
    return readInvitation(await wormhole.receive());
  }).catch(advise);
}

export function describeInvitation(invitation: Invitation): string {
  const lines = Object.entries(invitation).map(([key, text]) =>
    `  ${key}: ${key === "introducer" ? "(secret; see private/introducers.yaml)" : printable(text)}`
  );
  return redact(["The invitation sets:", ...lines].join("\n"));
}

async function checkDirectory(directory: string): Promise<void> {
  const cannot = `cannot create a node in ${directory}`;
  const hint = "the code has not been used; name a new or empty directory";
  try {
    const exists = await Deno.lstat(directory).then(() => true, (error) => {
      if (systemCodeOf(error) !== "ENOENT") throw error;
    });
    const names = exists ? await Array.fromAsync(Deno.readDir(directory), ({ name }) => name) : [];
    if (names.every((name) => name === "lost+found" || name.startsWith(PROBE_PREFIX))) {
      const dir = exists ? directory : dirname(directory);
      return await Deno.remove(await Deno.makeTempDir({ dir, prefix: PROBE_PREFIX }));
    }
  } catch (cause) {
    throw new TahoeError("io", `${cannot}: ${messageOf(cause)}`, { hint, cause });
  }
  throw new TahoeError("conflict", `${cannot}: it is not empty`, { hint });
}
