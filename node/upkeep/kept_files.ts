// The files that a gateway looks after.

import { isKind, messageOf } from "../../base/errors.ts";
import type { Cap, ChkCap, MutableCap } from "../../core/caps.ts";
import { redact } from "../../core/redact.ts";
import type { GridTree } from "../tree/grid_tree.ts";

export interface Root {
  /** For reports, which never show the cap. */
  readonly name: string;
  /** Absent if the name stands for nothing at the moment. */
  readonly cap?: Cap;
  /** Why not, if there is more to say than that. */
  readonly problem?: string;
}

export interface KeptFile {
  readonly cap: ChkCap | MutableCap;
  /** Such as `work:2024/report.pdf`. */
  readonly path: string;
}

/** Whether a file's path starts at an alias, so that commands take it. */
export function isAliased(path: string): boolean {
  return !/^(sftp|directory)\//.test(path);
}

export function rootProblemsOf(roots: readonly Root[]): string[] {
  return roots.filter(({ cap }) => !cap)
    .map(({ name, problem }) => redact(problem ?? `there is no usable alias named ${name}`));
}

/** What the tree's blacklist has is left out, with all that is under it. */
export async function* filesUnder(
  tree: GridTree,
  roots: readonly Root[],
  onUnread: (path: string, problem: string) => void,
  onBlacklisted: (cap: ChkCap | MutableCap) => void,
  signal?: AbortSignal,
): AsyncGenerator<KeptFile> {
  const options = { signal, revisitsWritable: true };
  for (const { name, cap } of roots) {
    for await (const found of cap ? tree.walk({ root: cap, path: [] }, options) : []) {
      const { target, path: names, error, isRefused } = found;
      // People do name files after caps.
      const path = redact(`${name}:${names.join("/")}`);
      const isBlacklisted = isRefused && isKind(error, "forbidden");
      if (error && !isBlacklisted) {
        onUnread(path, `cannot read ${path}, so nothing in it is kept up: ${messageOf(error)}`);
      }
      if (target.format === "LIT" || target.format === "unknown") continue;
      if (isBlacklisted) onBlacklisted(target);
      if (!isRefused) yield { cap: target, path };
    }
  }
}
