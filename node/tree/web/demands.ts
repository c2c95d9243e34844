// Changes that hold only if what is there is as expected.
//
// A gateway that has a tree tests that within its write. Any other would ignore it, so there the tree
// looks first. That is not atomic: a change between the look and the write goes unnoticed.

import { TahoeError } from "../../../base/errors.ts";
import { targetOf } from "../../../core/directory/target.ts";
import { requireConditions, tagOf } from "../conditions.ts";
import { rootAt, unlessNotFound } from "../locations.ts";
import {
  ConditionFailed,
  type Conditions,
  type Entry,
  type Location,
  NameTaken,
  type RemoveOptions,
  type Tree,
  type WriteOptions,
} from "../tree.ts";
import type { Gateway } from "./client.ts";

export interface Demands extends RemoveOptions, Pick<WriteOptions, "offset" | "replace"> {
  /** The request is one that takes no conditions at any gateway. */
  readonly mustLookFirst?: boolean;
}

/** Makes the request, with these headers and this `replace=`. */
export type Send<Result> = (
  terms: { readonly headers?: Record<string, string>; readonly replace?: string },
) => Promise<Result>;

export async function sendDemanding<Result>(
  tree: Tree,
  gateway: Gateway,
  at: Location | undefined,
  demands: Demands,
  send: Send<Result>,
): Promise<Result> {
  const { ifNoneMatch, mustLookFirst, signal } = demands;
  const isJudged = (): boolean => gateway.hasTree && !mustLookFirst;
  // The look also tells whether the gateway has a tree.
  const found = at && !isJudged()
    ? await tree.stat(at, { signal }).catch(unlessNotFound)
    : undefined;
  if (at && isJudged()) {
    const result = await send({ headers: headersOf(demands) });
    if (gateway.hasTree) return result;
    throw new TahoeError(
      "io",
      "the gateway was replaced, and made the change without testing for it",
    );
  }
  await judge(tree, found, demands);
  if (ifNoneMatch !== "*") return await send({});
  // This one every gateway can test within its write.
  return await send({ replace: "false" }).catch((error) => {
    throw error instanceof NameTaken ? new ConditionFailed() : error;
  });
}

async function judge(tree: Tree, found: Entry | undefined, demands: Demands): Promise<void> {
  const { ifMatch, ifNoneMatch, only, offset, signal } = demands;
  const needsTag = found && [ifMatch, ifNoneMatch].some(Array.isArray);
  const tag = !needsTag
    ? undefined
    : found.kind === "file"
    ? (await tree.open(rootAt(found.readCap!), { signal })).tag
    : tagOf(targetOf(found));
  requireConditions(demands, found && { tag });
  if (offset !== undefined && (found ? !found.isMutable : offset > 0)) {
    throw new TahoeError("usage", "offset= needs a mutable file that exists");
  }
  if (!only) return;
  if (!found) throw new TahoeError("not-found", "there is no such file or directory");
  const isDirectory = found.kind === "directory";
  if (isDirectory !== (only === "empty-directory")) {
    throw new TahoeError("forbidden", isDirectory ? "it is a directory" : "it is not a directory");
  }
  // One that its remover could not empty may go as it is.
  if (!isDirectory || !found.writeCap) return;
  const { children } = await tree.list(rootAt(found.writeCap), { signal });
  if (children.size > 0) throw new TahoeError("conflict", "the directory is not empty");
}

function headersOf({ ifMatch, ifNoneMatch }: Conditions): Record<string, string> {
  // Text that a header would read as something else is no file's tag, and neither is "-".
  const spelt = (tags: "*" | readonly string[]): string =>
    tags === "*" ? tags : tags.filter((tag) => /^[\w:-]+$/.test(tag)).join(", ") || "-";
  return {
    ...ifMatch && { "If-Match": spelt(ifMatch) },
    ...ifNoneMatch && { "If-None-Match": spelt(ifNoneMatch) },
  };
}
