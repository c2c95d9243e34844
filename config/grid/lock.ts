// The lock file: the public half of each identity. It holds no swissnum, and is safe to commit.

import { stringify } from "yaml";
import type { Report } from "../diagnostic.ts";
import type { SourceFile } from "../syntax/source.ts";
import { YamlFile } from "../syntax/yaml_file.ts";
import { type Lock, NAME, type PublicIdentity } from "./grid.ts";

const LOCK_VERSION = 1;
const HEADER = "# The public half of each node's identity, written by `tahoe config`. Commit it.\n";

export function lockPathOf(gridPath: string): string {
  return `${gridPath.replace(/\.ya?ml$/i, "")}.lock`;
}

/** With `declared`, an entry for any other name gets a warning. */
export function readLock(file: SourceFile, report: Report, declared?: ReadonlySet<string>): Lock {
  const lock = new Map<string, PublicIdentity>();
  const yaml = YamlFile.read(file, report);
  const root = yaml?.mapping(yaml.root, []);
  if (!yaml || !root) return lock;
  const help = "restore it from version control";
  if (root.version !== String(LOCK_VERSION)) {
    const message = `this is not a lock file of version ${LOCK_VERSION}`;
    report.error(yaml.placeOf(["version"]), "bad-value", message, { help });
    return lock;
  }
  const owners = new Map<string, string>();
  for (const [name, value] of Object.entries(yaml.mapping(root.nodes, ["nodes"]) ?? {})) {
    const place = yaml.placeOf(["nodes", name], "key");
    const { tub_id: tubId, node_id: nodeId } = (value ?? {}) as Record<string, string | undefined>;
    const holds = (id: unknown, form: RegExp) => typeof id === "string" && form.test(id);
    const whole = NAME.test(name) && holds(tubId, /^[a-z2-7]{32}$/) &&
      (nodeId === undefined || holds(nodeId, /^v0-[a-z2-7]{52}$/));
    if (!whole) {
      report.error(place, "bad-value", `the entry of "${name}" is damaged`, { help });
    } else if (owners.has(tubId!)) {
      const message = `"${name}" has the identity of "${owners.get(tubId!)}"`;
      report.error(place, "conflict", message, { help: "two nodes cannot share one" });
    } else {
      owners.set(tubId!, name);
      lock.set(name, { tubId: tubId!, nodeId });
      if (!declared || declared.has(name)) continue;
      report.warning(place, "suspicious", `the grid file has no node "${name}" any more`, {
        help:
          "if it was renamed, rename this entry and its identity file; if it is gone, delete both",
      });
    }
  }
  return lock;
}

export function formatLock(lock: Lock): string {
  const nodes = new Map(
    [...lock.keys()].sort().map((name) => {
      const { tubId, nodeId } = lock.get(name)!;
      return [name, { tub_id: tubId, node_id: nodeId }];
    }),
  );
  return HEADER + stringify({ version: LOCK_VERSION, nodes }, { lineWidth: 0 });
}
