// The one change that is made to an identity in a node's directory: a rotation of its swissnums.

import { join } from "node:path";
import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { readIfPresent } from "../files/node_files.ts";
import { IDENTITY_FILES } from "../identity/identity_files.ts";
import { formatRotation, isBehind, parseRotationRecord } from "../identity/rotation.ts";
import { type Rotation, ROTATION_FILE } from "../identity/rotation.ts";
import { soleValueOf } from "../syntax/source.ts";
import type { Difference } from "./meaning.ts";
import { essenceOf } from "./occupant.ts";

/**
 * What a rotation changes in `directory`, by file. The certificate says whether it is the same node.
 * Fails if `wanted` is from an earlier stage, since that would let the old swissnum in again.
 */
export async function rotatedIn(
  directory: string,
  wanted: ReadonlyMap<string, { readonly content: string | Uint8Array }>,
): Promise<Map<string, Difference>> {
  const sidesOf = async (name: string) => {
    const content = wanted.get(name)?.content;
    const next = typeof content === "string" ? utf8(content) : content;
    return [await readIfPresent(join(directory, name)), next];
  };
  const essencesOf = async (name: string) =>
    (await sidesOf(name)).map((bytes) => bytes && essenceOf(name, bytes));

  const changes = new Map<string, Difference>();
  const [occupant, node] = await essencesOf(IDENTITY_FILES.certificate);
  if (!occupant || occupant !== node) return changes;
  const [live, next] = (await sidesOf(ROTATION_FILE))
    .map((bytes) => bytes && rotationIn(bytes, join(directory, ROTATION_FILE)));
  if (isBehind(next, live)) throw goesBack(directory, live!, next);
  if (!next) return changes;

  for (const name of wanted.keys()) {
    if (name !== ROTATION_FILE && !name.endsWith(".furl")) continue;
    const [present, replacement] = await essencesOf(name);
    if (present === replacement) continue;
    if (name === ROTATION_FILE) {
      const [before, after] = [live && formatRotation(live), formatRotation(next)];
      changes.set(name, { subject: "rotation", before, after, reloads: true });
    } else if (present?.startsWith(`${node}/`)) {
      changes.set(name, { subject: "swissnum", before: "old", after: "new", reloads: true });
    }
  }
  return changes;
}

function rotationIn(bytes: Uint8Array, path: string): Rotation {
  try {
    return parseRotationRecord(soleValueOf(bytes));
  } catch {
    throw new TahoeError("config", `${path} is damaged`, {
      hint: "move the file away, and the grid's copy is written",
    });
  }
}

function goesBack(directory: string, live: Rotation, next?: Rotation): TahoeError {
  const secrets = next ? `are at ${formatRotation(next)}` : "know of none";
  const message = `${directory} is at rotation ${formatRotation(live)}, but the secrets ${secrets}`;
  return new TahoeError("conflict", message, {
    hint: "bring the lock file and the secrets up to date; to go back to the old swissnum " +
      `instead, delete ${ROTATION_FILE} and the .furl files beside it`,
  });
}
