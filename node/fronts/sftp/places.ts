// SFTP's paths, and the places that they lead to from an account's root.

import { strictTextOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Cap } from "../../../core/caps.ts";
import type { GridTree } from "../../tree/grid_tree.ts";
import { NotADirectory, type Place } from "../../tree/place.ts";
import { MAX_PATH_SIZE } from "./limits.ts";

/** What a session's paths are followed from. */
export interface Home {
  readonly tree: GridTree;
  readonly root: Cap;
  /** Fires when the client is gone. */
  readonly signal: AbortSignal;
}

export type Path = readonly string[];

/** Every path starts at the root, which is its own parent. */
export function parsePath(bytes: Uint8Array): Path {
  if (bytes.length > MAX_PATH_SIZE) {
    throw new TahoeError("too-large", `a path can have at most ${MAX_PATH_SIZE} bytes`);
  }
  let text: string;
  try {
    text = strictTextOf(bytes, "the path");
  } catch (cause) {
    throw new TahoeError("not-found", "the path is not UTF-8", { cause });
  }
  if (text.includes("\0")) throw new TahoeError("not-found", "the path holds a zero byte");
  const path: string[] = [];
  for (const name of text.normalize("NFC").split("/")) {
    if (name === "..") path.pop();
    else if (name !== "" && name !== ".") path.push(name);
  }
  return path;
}

/** Other front ends can link names that no path leads to, and that would mislead a client. */
export function isReachable(name: string): boolean {
  return !/^\.{0,2}$|[/\0]/.test(name) && name.length <= MAX_PATH_SIZE;
}

export function locate({ tree, root, signal }: Home, path: Path): Promise<Place> {
  return tree.locate({ root, path }, { signal }).catch((error) => {
    throw error instanceof NotADirectory
      ? new TahoeError("not-found", "the path leads through a file")
      : error;
  });
}

/** A name in a directory that exists. It need not be linked. */
export async function locateName(client: Home, path: Path): Promise<Place> {
  if (path.length === 0) throw new TahoeError("not-found", "the root has no name to act on");
  const place = await locate(client, path);
  place.parent!.requireTarget();
  return place;
}

/** What has the name now. */
export function lookAgain({ tree, signal }: Home, { parent, name }: Place): Promise<Place> {
  return tree.below(parent!, name, { signal });
}

export function denied(message: string): TahoeError {
  return new TahoeError("forbidden", message);
}
