// The lock file: the public half of each identity and directory. It is safe to commit.

import { stringify } from "yaml";
import { TahoeError } from "../../base/errors.ts";
import { replaceFile } from "../../base/system/durable.ts";
import { Report } from "../diagnostic.ts";
import { readIfPresent } from "../files/node_files.ts";
import { formatRotation, parseRotation } from "../identity/rotation.ts";
import type { SourceFile } from "../syntax/source.ts";
import { YamlFile } from "../syntax/yaml_file.ts";
import { type Grid, NAME, type PublicIdentity } from "./grid.ts";

const LOCK_VERSION = 1;
const HEADER = "# The public half of each node's identity, written by `tahoe config`. Commit it.\n";
const RESTORE = "restore it from version control";

export interface LockFile {
  readonly nodes: Map<string, PublicIdentity>;
  /** Storage indexes in base32. */
  readonly directories: Map<string, string>;
}

type Names = Pick<ReadonlySet<string>, "has">;

export function emptyLockFile(): LockFile {
  return { nodes: new Map(), directories: new Map() };
}

export function lockPathOf(gridPath: string): string {
  return `${gridPath.replace(/\.ya?ml$/i, "")}.lock`;
}

/** Whether the lock file names every node and directory. */
export function isLocked({ nodes, lock, directories, lockedDirectories }: Grid): boolean {
  return [...nodes.keys()].every((name) => lock.has(name)) &&
    [...directories.keys()].every((name) => lockedDirectories.has(name));
}

/** With `declared`, an entry for any other name gets a warning. */
export function readLock(
  file: SourceFile,
  report: Report,
  declared?: Record<keyof LockFile, Names>,
): LockFile {
  const lock = emptyLockFile();
  const yaml = YamlFile.read(file, report);
  const root = yaml?.mapping(yaml.root, []);
  if (!yaml || !root) return lock;
  const help = RESTORE;
  if (root.version !== String(LOCK_VERSION)) {
    const message = `this is not a lock file of version ${LOCK_VERSION}`;
    report.error(yaml.placeOf(["version"]), "bad-value", message, { help });
    return lock;
  }
  const owners = new Map<string, string>();
  for (const [name, value] of Object.entries(yaml.mapping(root.nodes, ["nodes"]) ?? {})) {
    const place = yaml.placeOf(["nodes", name], "key");
    const fields = (value ?? {}) as Record<string, string | undefined>;
    const { tub_id: tubId, node_id: nodeId } = fields;
    const rotation = parseRotation(fields.rotation);
    const holds = (id: unknown, form: RegExp) => typeof id === "string" && form.test(id);
    const whole = NAME.test(name) && holds(tubId, /^[a-z2-7]{32}$/) &&
      (nodeId === undefined || holds(nodeId, /^v0-[a-z2-7]{52}$/)) &&
      (fields.rotation === undefined || rotation);
    if (!whole) {
      report.error(place, "bad-value", `the entry of "${name}" is damaged`, { help });
    } else if (owners.has(tubId!)) {
      const message = `"${name}" has the identity of "${owners.get(tubId!)}"`;
      report.error(place, "conflict", message, { help: "two nodes cannot share one" });
    } else {
      owners.set(tubId!, name);
      lock.nodes.set(name, { tubId: tubId!, nodeId, ...rotation && { rotation } });
      if (!declared || declared.nodes.has(name)) continue;
      report.warning(place, "suspicious", `the grid file has no node "${name}" any more`, {
        help:
          "if it was renamed, rename this entry and its identity file; if it is gone, delete both",
      });
    }
  }
  if (declared) warnOfOverlap(yaml, lock, declared.nodes, report);
  return {
    ...lock,
    directories: directoriesIn(yaml, root.directories, report, declared?.directories),
  };
}

function warnOfOverlap(yaml: YamlFile, { nodes }: LockFile, declared: Names, report: Report): void {
  const [open, ...others] = [...nodes].filter(([name, { rotation }]) =>
    declared.has(name) && rotation && rotation.stage !== "finished"
  );
  if (!open) return;
  const [name, { rotation }] = open;
  const whose = `"${name}"${others.length > 0 ? ` and ${others.length} more` : ""}`;
  const message = `the rotation of ${whose} is not finished, so the old swissnum still works`;
  const next = `--rotate ${name} ${rotation!.stage === "started" ? "--switch" : "--finish"}`;
  report.warning(yaml.placeOf(["nodes", name, "rotation"]), "exposed", message, {
    help: `once this stage is applied, run \`tahoe config secrets GRIDFILE ${next}\``,
  });
}

function directoriesIn(
  yaml: YamlFile,
  given: unknown,
  report: Report,
  declared?: Names,
): Map<string, string> {
  const directories = new Map<string, string>();
  for (const [name, value] of Object.entries(yaml.mapping(given, ["directories"]) ?? {})) {
    const place = yaml.placeOf(["directories", name], "key");
    const { storage_index: index } = (value ?? {}) as Record<string, unknown>;
    if (!NAME.test(name) || typeof index !== "string" || !/^[a-z2-7]{26}$/.test(index)) {
      report.error(place, "bad-value", `the entry of "${name}" is damaged`, { help: RESTORE });
      continue;
    }
    directories.set(name, index);
    if (!declared || declared.has(name)) continue;
    report.warning(place, "suspicious", `the grid file has no directory "${name}" any more`, {
      help: `if it was renamed, rename this entry and ${name}.directory among the secrets; ` +
        "if it is gone, delete this entry, and keep that file for as long as its files matter",
    });
  }
  return directories;
}

/** Two runs at once take turns, and the second sees what the first made. True if it wrote. */
export async function updateLock(
  gridPath: string,
  change: (lock: LockFile) => Promise<void>,
): Promise<boolean> {
  using turn = await Deno.open(gridPath);
  await turn.lock(true);
  const [path, report] = [lockPathOf(gridPath), new Report()];
  const bytes = await readIfPresent(path);
  const lock = bytes ? readLock({ path, bytes }, report) : emptyLockFile();
  if (report.failed) throw new TahoeError("config", `${path} was damaged while it was in use`);
  const before = formatLock(lock);
  await change(lock);
  if (formatLock(lock) === before) return false;
  await replaceFile(path, formatLock(lock));
  return true;
}

export function formatLock(lock: LockFile): string {
  const sorted = <Value>(entries: Map<string, Value>, format: (value: Value) => object) =>
    new Map([...entries.keys()].sort().map((name) => [name, format(entries.get(name)!)]));
  const nodes = sorted(
    lock.nodes,
    ({ tubId, nodeId, rotation }) => ({
      tub_id: tubId,
      node_id: nodeId,
      rotation: rotation && formatRotation(rotation),
    }),
  );
  const directories = lock.directories.size > 0
    ? sorted(lock.directories, (index) => ({ storage_index: index }))
    : undefined;
  return HEADER + stringify({ version: LOCK_VERSION, nodes, directories }, { lineWidth: 0 });
}
