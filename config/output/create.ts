// Makes a node's directory, whole or not at all.

import { dirname, join } from "node:path";
import { randomBytes } from "../../base/bytes.ts";
import { isDiskFull, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { CONFIG_FILE, INTRODUCERS_FILE } from "../compile.ts";
import { syncDirectory } from "../../base/system/durable.ts";
import { type GathererIdentity, planGathererIdentity } from "../identity/gatherer_identity.ts";
import { type Identity, planIdentity } from "../identity/identity.ts";
import {
  type IntroducerIdentity,
  planIntroducerIdentity,
} from "../identity/introducer_identity.ts";
import { formatIntroducers } from "../files/introducers_file.ts";
import type { Key } from "../keys/keys.ts";
import { markOf } from "../files/kind_mark.ts";
import type { NodeConfig } from "../node_config.ts";
import { type NodeFiles, writeNodeFiles } from "../files/node_files.ts";
import { formatConfig } from "./write.ts";

const TEMP_PREFIX = ".tahoe-creating-";

/** `values` are the keys of tahoe.cfg from which `config` was compiled. */
export function createNodeDirectory(
  config: NodeConfig,
  values: ReadonlyMap<Key, string>,
  secrets?: NodeFiles,
): Promise<Identity> {
  return create(config, values, planIdentity, secrets);
}

export function createIntroducerDirectory(
  config: NodeConfig,
  values: ReadonlyMap<Key, string>,
  secrets?: NodeFiles,
): Promise<IntroducerIdentity> {
  return create(config, values, planIntroducerIdentity, secrets);
}

export function createGathererDirectory(
  config: NodeConfig,
  values: ReadonlyMap<Key, string>,
): Promise<GathererIdentity> {
  return create(config, values, planGathererIdentity);
}

async function create<Made>(
  config: NodeConfig,
  values: ReadonlyMap<Key, string>,
  plan: (config: NodeConfig, present: NodeFiles) => Promise<{ identity: Made; changes: NodeFiles }>,
  secrets: NodeFiles = new Map(),
): Promise<Made> {
  const { kind, directory, introducers } = config;
  try {
    const exists = await isEmptyDirectory(directory);
    const { identity, changes } = await plan(config, new Map());
    const files = new Map([...changes, ...secrets]);
    if (introducers.length > 0) files.set(INTRODUCERS_FILE, formatIntroducers(introducers));
    files.set(...markOf(kind));
    // Last, because it is what makes the directory a node.
    files.set(CONFIG_FILE, formatConfig(values));
    await (exists ? fill(directory, files) : make(directory, files));
    return identity;
  } catch (error) {
    throw explained(error, directory);
  }
}

/** Fails as a creation in `directory` would, and leaves nothing behind. */
export async function checkCanCreate(directory: string): Promise<void> {
  try {
    const parent = await isEmptyDirectory(directory) ? directory : dirname(directory);
    await withTempDirectory(parent, new Map(), () => Promise.resolve());
  } catch (error) {
    throw explained(error, directory);
  }
}

function explained(error: unknown, directory: string): unknown {
  const cause = error instanceof TahoeError ? error.cause : error;
  const code = systemCodeOf(cause);
  if (!code) return error;
  if (code === "ENOTEMPTY" || code === "EEXIST") return notEmpty(directory);
  const reason = code === "ENOENT" ? `${dirname(directory)} does not exist` : messageOf(cause);
  const kind = isDiskFull(cause) ? "no-space" : "io";
  return new TahoeError(kind, `cannot create a node in ${directory}: ${reason}`, { cause });
}

/** False if there is no such directory. One that holds anything is refused. */
async function isEmptyDirectory(directory: string): Promise<boolean> {
  try {
    for await (const { name } of Deno.readDir(directory)) {
      if (name !== "lost+found" && !name.startsWith(TEMP_PREFIX)) throw notEmpty(directory);
    }
    return true;
  } catch (error) {
    if (systemCodeOf(error) !== "ENOENT") throw error;
    // A link to nowhere cannot be listed, nor replaced by a directory.
    if (!await Deno.lstat(directory).catch(() => undefined)) return false;
    throw new TahoeError("io", `cannot create a node in ${directory}: it is a broken link`);
  }
}

async function make(directory: string, files: NodeFiles): Promise<void> {
  await withTempDirectory(dirname(directory), files, (temp) => Deno.rename(temp, directory));
  await syncDirectory(dirname(directory));
}

// The directory may be a mount point, or have an owner and mode of its own, so it is not replaced.
async function fill(directory: string, files: NodeFiles): Promise<void> {
  await withTempDirectory(directory, files, async (temp) => {
    const moved: string[] = [];
    try {
      // private/ goes first. Of two creations at once, the second fails there.
      for (const name of new Set([...files.keys()].map((path) => path.split("/")[0]))) {
        await Deno.rename(join(temp, name), join(directory, name));
        moved.push(name);
      }
    } catch (error) {
      for (const name of moved) await discard(join(directory, name));
      throw error;
    }
  });
  await syncDirectory(directory);
}

async function withTempDirectory(
  parent: string,
  files: NodeFiles,
  publish: (temp: string) => Promise<void>,
): Promise<void> {
  const temp = join(parent, TEMP_PREFIX + randomBytes(4).toHex());
  await Deno.mkdir(temp);
  try {
    await writeNodeFiles(temp, files);
    await publish(temp);
  } finally {
    await discard(temp);
  }
}

async function discard(path: string): Promise<void> {
  await Deno.remove(path, { recursive: true }).catch(() => {});
}

function notEmpty(directory: string): TahoeError {
  return new TahoeError("conflict", `cannot create a node in ${directory}: it is not empty`, {
    hint: "nothing was changed; name a new or empty directory",
  });
}
