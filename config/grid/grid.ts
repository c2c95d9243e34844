// A checked grid file. It holds no secret, only the names of secrets.

import type { Place } from "../diagnostic.ts";
import type { Assignment } from "../syntax/ini.ts";
import type { Rotation } from "../identity/rotation.ts";
import type { NodeConfig } from "../node_config.ts";
import type { Settings } from "../keys/settings.ts";

export const GRID_VERSION = 1;

/** Each is a key of the grid file, and the role of the nodes under it. */
export const GROUPS = ["introducers", "servers", "gateways"] as const;
export type Group = (typeof GROUPS)[number];

/** Names become file and unit names, on file systems that may not tell upper from lower case. */
export const NAME = /^[a-z0-9][a-z0-9_-]{0,47}$/;
export const NAME_RULE = "use up to 48 of a-z, 0-9, - and _, and start with a letter or digit";

export interface Grid {
  /** Of the grid file. */
  readonly path: string;
  readonly nodes: ReadonlyMap<string, GridNode>;
  /** Introducers and servers that others run: the secret that holds each one's address, by name. */
  readonly outside: ReadonlyMap<string, string>;
  /** By the server's name, outside ones too. */
  readonly zones: ReadonlyMap<string, string>;
  /** With none, secrets are kept unencrypted. */
  readonly ageRecipients: readonly string[];
  readonly lock: Lock;
  readonly directories: ReadonlyMap<string, GridDirectory>;
  /** The storage index of each that the lock file names. */
  readonly lockedDirectories: ReadonlyMap<string, string>;
}

export interface GridDirectory {
  readonly name: string;
  readonly place: Place;
  /** The file says that it has been created, so no gateway may create it. */
  readonly exists: boolean;
}

export interface GridNode extends DeclaredNode {
  /** Without peers, and with a stand-in for each secret. */
  readonly config: NodeConfig;
}

/** A node with its defaults filled in, which may yet have mistakes. */
export interface DeclaredNode {
  readonly name: string;
  readonly group: Group;
  readonly place: Place;
  /** The machine that it runs on, if that is known. */
  readonly host?: Placed<string>;
  readonly values: readonly GridValue[];
  readonly settings: Settings;
  /** Absent if its values have a mistake. */
  readonly config?: NodeConfig;
  /** Names. Nodes that inherit a list share one array, so work on it can be done once. */
  readonly introducers: readonly string[];
  readonly staticServers: readonly string[];
  /** Whether it stores and fetches files, and so has a use for servers. */
  readonly isClient: boolean;
  /** By user. Absent unless it serves SFTP to accounts that the grid file declares. */
  readonly accounts?: ReadonlyMap<string, DeclaredAccount>;
  readonly aliases: ReadonlyMap<string, DeclaredRoot>;
  /** Absent unless drop-upload is on, and the grid file says where it leads. */
  readonly dropUploadRoot?: DeclaredRoot;
  readonly unit: UnitSettings;
  /** Part of it could not be read, so rules between nodes would only echo that mistake. */
  readonly unsure: boolean;
}

export interface DeclaredAccount {
  /** Its type and its base64, without a comment. */
  readonly publicKey: string;
  readonly root: DeclaredRoot;
}

/** Where an alias or an account leads: to a declared directory, or to the cap in a secret. */
export interface DeclaredRoot {
  readonly kind: "directory" | "secret";
  readonly name: string;
  readonly isReadOnly: boolean;
}

export interface Placed<T> {
  readonly value: T;
  readonly place: Place;
}

export type Reference = { readonly secret: string } | { readonly node: string };

/** With a reference, `text` is a stand-in. */
export interface GridValue extends Assignment {
  readonly reference?: Reference;
}

export interface UnitSettings {
  readonly directory: string;
  readonly user: string;
  readonly executable: string;
}

/** Remembers `compute` for each argument, by identity. */
export function memoized<From, To>(compute: (from: From) => To): (from: From) => To {
  const known = new Map<From, To>();
  return (from) => {
    if (!known.has(from)) known.set(from, compute(from));
    return known.get(from)!;
  };
}

export interface PublicIdentity {
  readonly tubId: string;
  /** An introducer has none. */
  readonly nodeId?: string;
  /** Absent unless its swissnums have been rotated. */
  readonly rotation?: Rotation;
}

export type Lock = ReadonlyMap<string, PublicIdentity>;
