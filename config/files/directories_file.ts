// private/directories.yaml, the declared directories that a gateway uses, and its note of those that
// it has seen on the grid.

import { join } from "node:path";
import { stringify } from "yaml";
import { TahoeError } from "../../base/errors.ts";
import { fromBase32, toBase32 } from "../../core/base32.ts";
import { authorityOf, formatCap, isMutable, type MutableCap, parseCap } from "../../core/caps.ts";
import { SigningKey } from "../../core/mutable/signing_key.ts";
import type { Report } from "../diagnostic.ts";
import type { DeclaredDirectory } from "../node_config.ts";
import { soleValueOf, type SourceFile } from "../syntax/source.ts";
import { YamlFile } from "../syntax/yaml_file.ts";
import { readIfPresent, writeNodeFiles } from "./node_files.ts";

export const DIRECTORIES_FILE = "private/directories.yaml";
const SEEN_FILE = "private/directories.seen";

export function readDirectories(file: SourceFile, report: Report): DeclaredDirectory[] {
  const yaml = YamlFile.read(file, report);
  if (!yaml) return [];
  const root = yaml.mapping(yaml.root, [], ["directories"]);
  const entries = yaml.mapping(root?.directories, ["directories"]) ?? {};
  return Object.entries(entries).flatMap(([name, value]) => {
    const path = ["directories", name];
    const entry = yaml.mapping(value, path, ["cap", "key", "servers"]);
    if (!entry) return [];
    const { cap, privateKey } = unlessMalformed(() => keysIn(entry.cap, entry.key)) ?? {};
    const servers = Object.entries(yaml.mapping(entry.servers, [...path, "servers"]) ?? {});
    if (cap && servers.every(([, name]) => typeof name === "string")) {
      const isNew = Object.hasOwn(entry, "servers");
      const byId = isNew ? new Map(servers as [string, string][]) : undefined;
      return { name, cap, privateKey, servers: byId };
    }
    report.error(yaml.placeOf(path, "key"), "bad-value", `the entry of "${name}" is damaged`, {
      help: "`tahoe config apply` writes this file again",
    });
    return [];
  });
}

export function formatDirectories(directories: readonly DeclaredDirectory[]): string {
  // In base32, which diagnostics mask.
  const entries = directories.map(({ name, cap, privateKey, servers }) =>
    [name, { cap: formatCap(cap), key: privateKey && toBase32(privateKey), servers }] as const
  );
  const options = { lineWidth: 0, aliasDuplicateObjects: false };
  return stringify({ directories: new Map(entries) }, options);
}

/** What a directory's cap and its optional key in base32 stand for, if they belong together. */
export function keysIn(
  capText: unknown,
  keyText?: unknown,
): Pick<DeclaredDirectory, "cap" | "privateKey"> {
  const cap = parseCap(String(capText));
  if (!isMutable(cap) || !cap.isDirectory || authorityOf(cap) === "verify") {
    throw new TahoeError("malformed", "it is not the write cap or read cap of a mutable directory");
  }
  if (keyText === undefined) return { cap };
  const privateKey = fromBase32(String(keyText));
  if (privateKey && formatCap(capOfKey(privateKey)) === formatCap(cap)) return { cap, privateKey };
  throw new TahoeError("malformed", "its key is not that of its cap");
}

export function capOfKey(privateKey: Uint8Array): MutableCap {
  return SigningKey.fromDer(privateKey).capOf("SDMF", true);
}

export function unlessMalformed<Result>(parse: () => Result): Result | undefined {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
  }
}

/** Storage indexes in base32. `directory` is the node's. */
export async function readSeenDirectories(directory: string): Promise<Set<string>> {
  const bytes = await readIfPresent(join(directory, SEEN_FILE));
  return new Set(bytes && soleValueOf(bytes).match(/[a-z2-7]{26}/g));
}

export function writeSeenDirectories(directory: string, seen: ReadonlySet<string>): Promise<void> {
  return writeNodeFiles(directory, new Map([[SEEN_FILE, `${[...seen].join("\n")}\n`]]));
}
