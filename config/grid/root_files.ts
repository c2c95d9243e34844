// What a node is given of its roots: aliases, SFTP accounts, drop-upload's cap, declared directories.

import { TahoeError } from "../../base/errors.ts";
import { type Cap, formatCap, parseCap, readOnlyOf } from "../../core/caps.ts";
import { canBeRoot, COMPILED_ACCOUNTS_FILE } from "../files/accounts_file.ts";
import { ALIASES_FILE } from "../files/aliases.ts";
import { formatDeclaredAliases } from "../files/declared_aliases.ts";
import { DIRECTORIES_FILE, formatDirectories, unlessMalformed } from "../files/directories_file.ts";
import { DROP_UPLOAD_CAP_FILE, dropUploadCapIn } from "../files/drop_upload_cap.ts";
import type { NodeFiles } from "../files/node_files.ts";
import type { DeclaredDirectory } from "../node_config.ts";
import { usersOfDirectories } from "./directories.ts";
import { type DeclaredRoot, type Grid, type GridNode, memoized } from "./grid.ts";
import type { Keyring } from "./keyring.ts";
import { reachIn } from "./reach.ts";
import { rootsOf } from "./roots.ts";

/** `header` starts each file that holds nothing but what is compiled. */
export function rootFilesIn(
  grid: Grid,
  keyring: Keyring,
  header: string,
): (node: GridNode) => Promise<NodeFiles> {
  const [users, reachOf] = [usersOfDirectories(grid.nodes), reachIn(grid.nodes, grid.zones)];
  // A gateway may know fewer servers than another that has written the directory.
  const serversOf = memoized(async (directory: string) => {
    const reaches = new Set([...users.get(directory)!].map(reachOf));
    const servers = new Map<string, string>();
    for (const name of [...new Set([...reaches].flatMap(({ servers }) => servers()))].sort()) {
      servers.set(grid.lock.get(name)?.nodeId ?? (await keyring.serverNamed(name)).id, name);
    }
    return servers;
  });

  async function directoryFor(name: string, isWritten: boolean): Promise<DeclaredDirectory> {
    const { cap, privateKey } = await keyring.directories.keyOf(name);
    const mayBeNew = privateKey !== undefined && !grid.directories.get(name)!.exists;
    return {
      name,
      cap: isWritten ? cap : readOnlyOf(cap),
      privateKey: mayBeNew && isWritten ? privateKey : undefined,
      servers: mayBeNew ? await serversOf(name) : undefined,
    };
  }

  return async (node) => {
    const files = new Map<string, string>();
    const named = rootsOf(node).filter(({ kind }) => kind === "directory");
    const directories = [];
    for (const [name, roots] of Map.groupBy(named, ({ name }) => name)) {
      directories.push(await directoryFor(name, roots.some(({ isReadOnly }) => !isReadOnly)));
    }
    if (named.length > 0) files.set(DIRECTORIES_FILE, header + formatDirectories(directories));

    const aliases = new Map<string, string>();
    for (const [name, root] of node.aliases) aliases.set(name, await capOf(root, keyring));
    if (aliases.size > 0) files.set(ALIASES_FILE, formatDeclaredAliases(aliases));

    if (node.dropUploadRoot) {
      const cap = await capOf(node.dropUploadRoot, keyring);
      if (!dropUploadCapIn(cap)) {
        const message = `drop-upload needs a write cap, and "${node.dropUploadRoot.name}" has none`;
        throw new TahoeError("config", message, { hint: "store a cap that `tahoe mkdir` printed" });
      }
      files.set(DROP_UPLOAD_CAP_FILE, `${cap}\n`);
    }

    let accounts = header;
    for (const [user, { publicKey, root }] of node.accounts ?? []) {
      accounts += `${user} ${publicKey} ${await capOf(root, keyring)}\n`;
    }
    return node.accounts ? files.set(COMPILED_ACCOUNTS_FILE, accounts) : files;
  };
}

async function capOf({ kind, name, isReadOnly }: DeclaredRoot, keyring: Keyring): Promise<string> {
  const cap = kind === "secret"
    ? rootIn(await keyring.secret(name), name)
    : (await keyring.directories.keyOf(name)).cap;
  return formatCap(isReadOnly ? readOnlyOf(cap) : cap);
}

function rootIn(text: string, secret: string): Cap {
  const root = unlessMalformed(() => parseCap(text));
  if (root && canBeRoot(root)) return root;
  const message = `the secret "${secret}" is not the write cap or the read cap of a directory`;
  throw new TahoeError("config", message, { hint: "store a cap that `tahoe mkdir` printed" });
}
