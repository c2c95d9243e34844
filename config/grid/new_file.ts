// Starting a grid file: `init` and `import` never write over one.

import { fileFailure, TahoeError } from "../../base/errors.ts";
import { createFile } from "../../base/system/durable.ts";
import { formatRecipients } from "./format.ts";
import { GRID_VERSION } from "./grid.ts";

export const SCHEMA_FILE = "grid.schema.json";

export async function checkAbsent(path: string): Promise<void> {
  if (!await Deno.lstat(path).catch(() => undefined)) return;
  throw new TahoeError("conflict", `${path} exists already`, {
    hint: "nothing was changed; name another grid file",
  });
}

/** Whole or not at all. */
export async function writeNewFile(path: string, content: string): Promise<void> {
  try {
    await createFile(path, content);
  } catch (cause) {
    throw fileFailure(`write ${path}`, cause);
  }
}

export function starterOf(recipients: readonly string[]): string {
  const encryption = recipients.length > 0
    ? `# Identities are encrypted to these keys, so secrets/ can be committed.
${formatRecipients(recipients)}`
    : `# Identities are kept in secrets/, which git ignores: back it up. With age public keys
# here, they are encrypted and can be committed.
# age_recipients: [age1...]
`;
  return `# yaml-language-server: $schema=${SCHEMA_FILE}
# A Tahoe-LAFS grid. This file holds no secret: commit it, with its lock file.
# \`tahoe config check\` checks it, and \`tahoe config compile\` writes each node's directory.
version: ${GRID_VERSION}

${encryption}
# Each gets a key beside the identities, and is created when a gateway first uses it.
# directories: [home]

# A node takes "all", then its group's defaults, then its own lines. node, client, storage
# and the rest are the sections of tahoe.cfg, with the same keys.
defaults:
  all:
    client:
      shares.needed: 2 # shares that rebuild a file
      shares.happy: 3 # servers that an upload has to reach
      shares.total: 3 # shares made of each file
  servers:
    storage:
      reserved_space: 1G

# Nodes find each other through these. With none, each gateway is given a list of the servers.
introducers:
  intro: { host: intro.example.org, port: 8097 }

# Servers keep the encrypted shares. host is the name or address that other nodes dial.
servers:
  s1: { host: s1.example.org, port: 8098 }
  s2: { host: s2.example.org, port: 8098 }
  s3: { host: s3.example.org, port: 8098 }

# Gateways encrypt, store and fetch files. They see the plain text: run them where you trust.
gateways:
  gateway:
    node:
      web.port: tcp:3456:interface=127.0.0.1
    # aliases: { tahoe: { directory: home } } # as in \`tahoe ls tahoe:\`
`;
}
