// What is read from one block of a grid file: a node's own lines, or shared defaults.

import type { Place, Report } from "../diagnostic.ts";
import type { Key } from "../keys/keys.ts";
import type { YamlFile } from "../syntax/yaml_file.ts";
import type {
  DeclaredAccount,
  DeclaredRoot,
  GridDirectory,
  GridValue,
  Placed,
  UnitSettings,
} from "./grid.ts";

export interface Layer {
  host?: Placed<string>;
  port?: Placed<number>;
  /** Null takes back an inherited one. */
  zone?: string | null;
  introducers?: readonly string[];
  staticServers?: readonly string[];
  accounts?: AccountsLayer;
  aliases?: AliasesLayer;
  /** Null takes back an inherited one. */
  dropUploadRoot?: DeclaredRoot | null;
  readonly unit: { -readonly [Field in keyof UnitSettings]?: string };
  /** By `idOf`. Null takes back an inherited value. */
  readonly values: Map<string, GridValue | null>;
  /** Keys whose values were mistakes. */
  readonly refused: Key[];
  unsure: boolean;
}

export interface Reader {
  readonly yaml: YamlFile;
  readonly report: Report;
  /** The names under `introducers` and `servers`, outside ones included. */
  readonly peers: Readonly<Record<PeerGroup, { list: readonly string[]; set: Set<string> }>>;
  /** Absent if they could not be read. */
  readonly directories?: ReadonlyMap<string, GridDirectory>;
}

export type PeerGroup = "introducers" | "servers";

export interface AccountsLayer {
  readonly place: Place;
  /** Null takes back an inherited account. */
  readonly byUser: ReadonlyMap<string, DeclaredAccount | null>;
}

export interface AliasesLayer {
  readonly place: Place;
  /** Null takes back an inherited alias. */
  readonly byName: ReadonlyMap<string, DeclaredRoot | null>;
}
