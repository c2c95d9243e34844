// What it takes to make a live node directory say what a compiled one does. It changes nothing.

import { join, resolve } from "node:path";
import { equalBytes, utf8 } from "../../base/bytes.ts";
import { fileFailure, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { CONFIG_FILE, GATHERER_FURL_FILE } from "../compile.ts";
import { IDENTITY_FILES } from "../identity/identity_files.ts";
import { KEYS } from "../keys/keys.ts";
import { ALIASES_FILE, readAliasesAsUtf8 } from "../files/aliases.ts";
import { mergedAliases, refuseLinkedAliases } from "../files/declared_aliases.ts";
import { DIRECTORIES_FILE } from "../files/directories_file.ts";
import { isMark, kindMarkedBy } from "../files/kind_mark.ts";
import { readIfPresent } from "../files/node_files.ts";
import { labelOf } from "../keys/settings.ts";
import { remarksOnDirectories } from "./directories.ts";
import { COMPARED_FILES, type Difference, differencesIn, REMOVABLE_FILES } from "./meaning.ts";
import { essenceOf, isKnownToOthers } from "./occupant.ts";
import { digestOf, readRecord } from "./record.ts";
import { rotatedIn } from "./rotated.ts";

export interface WantedFile {
  readonly content: string | Uint8Array;
  readonly mode: number;
  readonly role: "config" | "identity" | "unit";
}

/** By path from the node's directory. */
export type WantedFiles = ReadonlyMap<string, WantedFile>;

export interface FileChange {
  readonly name: string;
  readonly action: "create" | "update" | "remove";
  readonly role: WantedFile["role"];
  /** Empty for a file that is only compared as a whole. */
  readonly differences: readonly Difference[];
  /** Who wrote the file that is there. `apply`'s own is backed up only if a root changes. */
  readonly writtenBy?: "apply" | "hand" | "both" | "unknown";
}

export interface Plan {
  readonly directory: string;
  /** In the order in which they are made. */
  readonly changes: readonly FileChange[];
  /** What differs and is left as it is, or has a consequence to know of. */
  readonly notes: readonly string[];
  /** What puts files out of the node's reach. */
  readonly warnings: readonly string[];
  /** Whether a running node needs more than SIGHUP to take up the changes. */
  readonly needsRestart: boolean;
}

/** What a fresh disk, or one that only holds shares, has on it. */
const HARMLESS_NAMES = ["lost+found", "storage", "private"];

/** Fails if the directory is another node's, or not a node's at all. */
export async function planChanges(path: string, wanted: WantedFiles): Promise<Plan> {
  const directory = resolve(path);
  await checkKind(directory, wanted);
  const applied = await readRecord(directory);
  const rotated = await rotatedIn(directory, wanted);
  const changes: FileChange[] = [];
  const notes: string[] = [];
  for (const name of new Set([...wanted.keys(), ...REMOVABLE_FILES])) {
    if (name === ALIASES_FILE) continue;
    const file = wanted.get(name);
    const role = file?.role ?? "config";
    const bytes = file && bytesOf(file);
    const live = await readIfPresent(join(directory, name));
    const compared = COMPARED_FILES.includes(name);
    const differences = compared ? differencesIn(name, live, bytes) : [];
    if (rotated.has(name)) {
      changes.push({
        name,
        action: live ? "update" : "create",
        role,
        differences: [rotated.get(name)!],
      });
    } else if (!live) {
      if (file) changes.push({ name, action: "create", role, differences });
    } else if (role === "identity") {
      notes.push(...checkIdentityFile(directory, name, live, bytes!));
    } else if (compared ? differences.length > 0 : !isMark(name) && !equalBytes(live, bytes!)) {
      const last = applied.get(name);
      const writtenBy = !last ? "unknown" : last === digestOf(live) ? "apply" : "hand";
      changes.push({ name, action: file ? "update" : "remove", role, differences, writtenBy });
    }
  }
  changes.push(...await changesToAliases(directory, wanted));
  const declared = wanted.get(DIRECTORIES_FILE);
  const remarks = await remarksOnDirectories(directory, declared && bytesOf(declared));
  notes.push(...remarks.notes);
  if (await readIfPresent(join(directory, GATHERER_FURL_FILE))) {
    notes.push(`${GATHERER_FURL_FILE} is not from the grid file, and is kept as it is`);
  }
  changes.sort((a, b) => rankOf(a) - rankOf(b));
  const needsRestart = changes.some(({ name, role, differences }) =>
    (role === "identity" && !rotated.has(name)) || name.endsWith(".cert") ||
    differences.some(({ reloads }) => !reloads)
  );
  notes.push(...consequencesOf(changes));
  return { directory, changes, notes, warnings: remarks.warnings, needsRestart };
}

export function bytesOf({ content }: WantedFile): Uint8Array {
  return typeof content === "string" ? utf8(content) : content;
}

/** With those that were added by hand. Undefined if the grid file has nothing to do with the file. */
export function aliasesFor(
  directory: string,
  wanted: WantedFiles,
): Promise<Uint8Array | undefined> {
  const declared = wanted.get(ALIASES_FILE);
  return mergedAliases(directory, declared && bytesOf(declared));
}

async function changesToAliases(directory: string, wanted: WantedFiles): Promise<FileChange[]> {
  const merged = await aliasesFor(directory, wanted);
  if (!merged) return [];
  const live = await readAliasesAsUtf8(join(directory, ALIASES_FILE));
  const differences = differencesIn(ALIASES_FILE, live, merged);
  if (differences.length === 0) return [];
  await refuseLinkedAliases(directory);
  const change = { name: ALIASES_FILE, role: "config", differences } as const;
  return [
    live.length > 0
      ? { ...change, action: "update", writtenBy: "both" }
      : { ...change, action: "create" },
  ];
}

// A node cannot start until tahoe.cfg is there, and so cannot make up the rest of a half identity.
function rankOf({ name, role }: FileChange): number {
  if (name === IDENTITY_FILES.certificate) return 0;
  return role === "identity" ? 1 : name === CONFIG_FILE ? 3 : 2;
}

async function checkKind(directory: string, wanted: WantedFiles): Promise<void> {
  const names = await Array.fromAsync(Deno.readDir(directory), ({ name }) => name).catch(
    (cause) => {
      if (systemCodeOf(cause) === "ENOENT") return [] as string[];
      throw fileFailure(`read ${directory}`, cause);
    },
  );
  if (!names.includes(CONFIG_FILE)) {
    const isOurs = (name: string) => wanted.get(name)?.role === "identity" || isMark(name);
    const stranger = names.find((name) => !HARMLESS_NAMES.includes(name) && !wanted.has(name));
    if (stranger && !names.some(isOurs)) {
      throw new TahoeError("config", `${directory} is not a node's directory, and is not empty`, {
        hint: `it holds ${JSON.stringify(stranger)}; name a node's directory, or a new one`,
      });
    }
  }
  if (!names.some(isMark)) return;
  const [is, shouldBe] = [names, [...wanted.keys()]]
    .map((all) => kindMarkedBy(all) === "introducer");
  if (is === shouldBe) return;
  throw otherNode(directory, is ? "it is an introducer" : "it is not an introducer");
}

function checkIdentityFile(
  directory: string,
  name: string,
  live: Uint8Array,
  wanted: Uint8Array,
): string[] {
  const essence = essenceOf(name, live);
  if (essence === undefined) {
    throw new TahoeError("config", `${join(directory, name)} is damaged`, {
      hint: "an identity is never replaced; move the file away, and apply writes the grid's copy",
    });
  }
  if (essence === essenceOf(name, wanted)) return [];
  if (isKnownToOthers(name)) throw otherNode(directory, `its ${name} is not this node's`);
  return [`${name} differs from the grid's copy, and is kept as it is`];
}

function otherNode(directory: string, reason: string): TahoeError {
  return new TahoeError("conflict", `${directory} holds another identity: ${reason}`, {
    hint:
      "check --node and the directory; `tahoe config import` brings an existing node into a grid",
  });
}

function consequencesOf(changes: readonly FileChange[]): string[] {
  const config = changes.find(({ name, action }) => name === CONFIG_FILE && action === "update");
  const moves = config?.differences.some((each) =>
    each.subject === labelOf(KEYS.storage.storage_dir)
  );
  return moves
    ? ["storage_dir changes, and shares are not moved: move them before the restart"]
    : [];
}
