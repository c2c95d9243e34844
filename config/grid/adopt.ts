// Reads an existing node's directory, Python's too, for `import`. It changes nothing there.

import { basename, join } from "node:path";
import { TahoeError } from "../../base/errors.ts";
import { formatCap } from "../../core/caps.ts";
import { CONFIG_FILE, PUBLIC_FURL_FILE } from "../compile.ts";
import { Report } from "../diagnostic.ts";
import { type Aliases, ALIASES_FILE, readAliasesAsUtf8 } from "../files/aliases.ts";
import { declaredAliasesIn } from "../files/declared_aliases.ts";
import { readDropUploadCap } from "../files/drop_upload_cap.ts";
import { furlFileOf, IDENTITY_FILES } from "../identity/identity_files.ts";
import { type Assignment, readIni } from "../syntax/ini.ts";
import type { NodeConfig } from "../node_config.ts";
import { type NodeFiles, readIfPresent } from "../files/node_files.ts";
import type { Settings } from "../keys/settings.ts";
import { decodeSource } from "../syntax/source.ts";
import { readIdentityFiles } from "../identity/tub_identity.ts";
import type { Group } from "./grid.ts";
import { completeIdentity, identityFilesOf, type OpenIdentity } from "./identity.ts";
import { openIdentity, OPTIONAL_FILES } from "./identity.ts";
import { isOpenSection } from "./table.ts";

export interface AdoptedNode {
  readonly name: string;
  readonly group: Group;
  readonly config: NodeConfig;
  readonly settings: Settings;
  /** Those of sections whose keys the operator names. */
  readonly openAssignments: readonly Assignment[];
  /** Those that came from a grid file. */
  readonly aliases: Aliases;
  readonly dropUploadCap?: string;
  readonly identityFiles: NodeFiles;
  readonly identity: OpenIdentity;
  /** It had no certificate, as a Python node has none before its first start. */
  readonly isNew: boolean;
}

export async function adoptNode(
  config: NodeConfig,
  settings: Settings,
  taken: Set<string>,
): Promise<AdoptedNode> {
  const { directory, kind, storage } = config;
  if (kind !== "client" && kind !== "introducer") {
    throw new TahoeError("unsupported", `cannot import ${directory}: it is a ${kind}`, {
      hint: "a grid file declares introducers, servers and gateways; leave this one out",
    });
  }
  const names = [...identityFilesOf(config), ...OPTIONAL_FILES, PUBLIC_FURL_FILE];
  const present = await readIdentityFiles(directory, names);
  const oldFurl = present.get(PUBLIC_FURL_FILE);
  present.delete(PUBLIC_FURL_FILE);
  if (oldFurl && !present.has(furlFileOf(kind))) present.set(furlFileOf(kind), oldFurl);
  // Python takes an empty seed for none.
  if (present.get(IDENTITY_FILES.seed) === "") present.delete(IDENTITY_FILES.seed);
  const shares = storage?.directory ?? join(directory, "storage");
  const identityFiles = await completeIdentity(config, present, shares);

  const path = join(directory, CONFIG_FILE);
  const text = decodeSource({ path, bytes: (await readIfPresent(path))! }, new Report())!;
  return {
    name: freeName(basename(directory), taken),
    group: kind === "introducer" ? "introducers" : storage ? "servers" : "gateways",
    config,
    settings,
    openAssignments: readIni(text, new Report()).assignments
      .filter(({ section }) => isOpenSection(section)),
    aliases: declaredAliasesIn(await readAliasesAsUtf8(join(directory, ALIASES_FILE))),
    dropUploadCap: config.dropUpload &&
      await readDropUploadCap(directory).then(formatCap, () => undefined),
    identityFiles,
    identity: await openIdentity(config, identityFiles),
    isNew: !present.has(IDENTITY_FILES.certificate),
  };
}

/** A valid name that is like `wish`. It is added to `taken`. */
export function freeName(wish: string, taken: Set<string>): string {
  const stem = wish.toLowerCase().replace(/[^a-z0-9_-]+/g, "-").replace(/^[-_]+|-+$/g, "")
    .slice(0, 40) || "node";
  let name = stem;
  for (let i = 2; taken.has(name); i++) name = `${stem}-${i}`;
  taken.add(name);
  return name;
}
