// A grid manager's key and servers, in Python's config.json, or on stdin and stdout.

import { join } from "node:path";
import { replaceFile } from "../../../base/system/durable.ts";
import { readIfPresent } from "../../../config/files/node_files.ts";
import { asciiJson } from "../../../base/ascii_json.ts";
import { textOf } from "../../../base/bytes.ts";
import { isKind, messageOf, TahoeError, unlessMissing } from "../../../base/errors.ts";
import {
  formatNodeKey,
  formatPublicKey,
  type NodeKey,
  parseNodeKey,
} from "../../../core/node_key.ts";
import { type NodePublicKey, parsePublicKey } from "../../../core/node_key.ts";
import { absolutePath } from "../../places/local_path.ts";
import { print } from "../../terminal/print.ts";
import { readSmallInput } from "./input.ts";

const CONFIG_FILE = "config.json";
const CONFIG_VERSION = 0;

export interface Manager {
  /** Absent for `--config -`. */
  readonly directory?: string;
  readonly key: NodeKey;
  readonly servers: Map<string, NodePublicKey>;
}

/** The flag is the family's, so a command's own type does not have it. */
export function directoryOf(flags: object): string | undefined {
  const { config } = flags as { config?: string };
  if (config) return config === "-" ? undefined : absolutePath(config);
  throw new TahoeError("usage", "--config is needed", {
    hint: "name the grid manager's directory, or - for stdin and stdout",
  });
}

/** Other commands on the same directory wait until the result is disposed of. */
export async function openManager(flags: object): Promise<Manager & Disposable> {
  const directory = directoryOf(flags);
  using held = new DisposableStack();
  let text: string;
  if (directory === undefined) text = await readSmallInput("-");
  else {
    const path = join(directory, CONFIG_FILE);
    if (!await readIfPresent(path)) {
      throw new TahoeError("config", `there is no grid manager in ${directory}`, {
        hint: "make one with `tahoe grid-manager --config DIR create`",
      });
    }
    // Windows cannot open a directory.
    if (Deno.build.os !== "windows") await held.use(await Deno.open(directory)).lock(true);
    text = textOf((await readIfPresent(path))!);
  }
  const manager = parseManager(text, directory ? join(directory, CONFIG_FILE) : "stdin");
  const lock = held.move();
  return { ...manager, directory, [Symbol.dispose]: () => lock.dispose() };
}

export async function saveManager({ directory, key, servers }: Manager): Promise<void> {
  const entries = [...servers].map(([name, key]) => [name, { public_key: formatPublicKey(key) }]);
  const config = {
    grid_manager_config_version: CONFIG_VERSION,
    private_key: formatNodeKey(key),
    ...servers.size > 0 && { storage_servers: Object.fromEntries(entries) },
  };
  const text = asciiJson(JSON.stringify(config, null, 4));
  if (directory === undefined) await print(text);
  else await writeFile(join(directory, CONFIG_FILE), `${text}\n`, 0o600);
}

export async function writeFile(path: string, text: string, mode?: number): Promise<void> {
  await replaceFile(path, text, mode).catch((cause) => {
    throw new TahoeError("io", `cannot write ${path}: ${messageOf(cause)}`, { cause });
  });
}

export function serverNamed({ servers }: Manager, name: string): NodePublicKey {
  const key = servers.get(name);
  if (key) return key;
  throw new TahoeError("not-found", `there is no storage server called ${JSON.stringify(name)}`, {
    hint: "`tahoe grid-manager list` shows the names",
  });
}

/** A name becomes part of a file's, and is printed. */
export function isServerName(name: string): boolean {
  return /^[^\p{C}/\\]{1,60}$/u.test(name);
}

/** The files of a server's certificates, which count from 0, and the name of the next. */
export async function certificateFiles(
  directory: string,
  name: string,
): Promise<{ paths: string[]; next: string }> {
  const paths: string[] = [];
  while (true) {
    const next = join(directory, `${name}.cert.${paths.length}`);
    if (!await Deno.lstat(next).catch(unlessMissing)) return { paths, next };
    paths.push(next);
  }
}

function parseManager(text: string, source: string): Manager {
  const bad = (reason: string) =>
    new TahoeError("config", `${source} is not a grid manager's configuration: ${reason}`);
  let config: Record<string, unknown>;
  try {
    config = JSON.parse(text) ?? {};
  } catch {
    throw bad("it is not JSON"); // The parser's message may quote the key.
  }
  const { grid_manager_config_version: version, private_key, storage_servers = {} } = config;
  if (version !== CONFIG_VERSION) throw bad(`it is not of version ${CONFIG_VERSION}`);
  const read = <Key>(parse: (text: string) => Key, value: unknown, what: string): Key => {
    try {
      return parse(typeof value === "string" ? value : "");
    } catch (error) {
      throw isKind(error, "malformed") ? bad(`${what} is missing or damaged`) : error;
    }
  };
  const servers = Object.entries(storage_servers ?? {}).map(([name, server]) => {
    if (!isServerName(name)) throw bad("a server has a name that no file can have");
    return [name, read(parsePublicKey, server?.public_key, `the public_key of ${name}`)] as const;
  });
  return { key: read(parseNodeKey, private_key, "its private_key"), servers: new Map(servers) };
}
