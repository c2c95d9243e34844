import { TahoeError } from "../../../base/errors.ts";
import { formatExpiry, isIssuedBy, parseCertificate } from "../../../core/grid_certificate.ts";
import { formatPublicKey, nodeIdOf } from "../../../core/node_key.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { readSmallInput } from "./input.ts";
import { certificateFiles, type Manager, openManager, serverNamed } from "./manager.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "List the storage servers, and when each of their certificates expires.",
  flags: {},
  examples: ["tahoe grid-manager --config manager list"],
  async run({ flags }) {
    using manager = await openManager(flags);
    const lines: string[] = [];
    for (const name of [...manager.servers.keys()].sort()) {
      lines.push(`${name}: ${formatPublicKey(serverNamed(manager, name))}`);
      const paths = manager.directory
        ? (await certificateFiles(manager.directory, name)).paths
        : [];
      for (const [index, path] of paths.entries()) {
        lines.push(
          `${" ".repeat(name.length)}  cert ${index}: ${await stateOf(manager, name, path)}`,
        );
      }
    }
    await print(lines);
  },
});

async function stateOf(manager: Manager, name: string, path: string): Promise<string> {
  try {
    const certificate = parseCertificate(await readSmallInput(path));
    const { serverId, expires } = certificate;
    if (!isIssuedBy(certificate, [manager.key.publicKey])) return "not signed by this manager";
    if (serverId !== nodeIdOf(serverNamed(manager, name))) return "for another server";
    return `${expires > Date.now() ? "valid until" : "expired"} ${formatExpiry(expires)}`;
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    return error.message;
  }
}
