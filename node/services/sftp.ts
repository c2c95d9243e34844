// A gateway's SFTP server.

import type { Assembly } from "./assembly.ts";
import type { Context } from "../files/context.ts";

/** A node without one does not spend the time to load SSH. */
export async function startSftp({ config, parts }: Assembly, files: Context): Promise<void> {
  if (!config.sftp) return;
  const { serveSftp } = await import("../fronts/sftp/server.ts");
  parts.use(await serveSftp(files, config.directory, config.sftp));
}
