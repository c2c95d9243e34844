// A gateway's SFTP server.

import type { GatewayService } from "./gateway.ts";
import type { Assembly } from "./assembly.ts";

/** A node without one does not spend the time to load SSH. */
export async function startSftp(
  { config, parts }: Assembly,
  { files, tree }: GatewayService,
): Promise<void> {
  if (!config.sftp) return;
  const { serveSftp } = await import("../fronts/sftp/server.ts");
  parts.use(await serveSftp(files, tree, config.directory, config.sftp));
}
