import { toBase32 } from "../../core/base32.ts";
import type { Server } from "../grid/server.ts";
import type { ShareAddress } from "../storage/storage.ts";
import type { Context } from "./context.ts";

/** Tells our operator and the server's. */
export function reportCorruption(
  { log }: Context,
  server: Server,
  share: ShareAddress,
  reason: string,
): void {
  const name = `share ${share.shareNumber} of ${toBase32(share.storageIndex)}`;
  log("warning", `${name} on server ${server.name} is corrupt: ${reason}`);
  server.ask((storage) => storage.adviseCorrupt(share, reason)).catch(() => {});
}
