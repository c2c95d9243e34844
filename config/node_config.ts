// What the compiler produces, and all that a running node knows of its configuration.
// Every path is absolute and every default has been filled in.

import type { Period } from "../base/period.ts";
import type { Furl, Location, Nurl } from "../core/addresses.ts";
import type { MutableCap } from "../core/caps.ts";
import type { GridCertificate } from "../core/grid_certificate.ts";
import type { NodePublicKey } from "../core/node_key.ts";

/** Only a client has storage, servers or introducers. The `client` of the others is all defaults. */
export type NodeKind = "client" | "introducer" | "stats-gatherer";

export interface NodeConfig {
  readonly kind: NodeKind;
  readonly directory: string;
  readonly nickname: string;
  readonly tempDirectory: string;
  /** Absent when the node does not listen for other nodes. */
  readonly tub?: TubConfig;
  readonly routes: RoutesConfig;
  readonly foolscap: FoolscapConfig;
  /** Absent when the node serves no web API. */
  readonly web?: WebConfig;
  /** Absent when metrics and health have no listener of their own. */
  readonly metrics?: WebEndpoint;
  /** Absent when the node serves no SFTP. */
  readonly sftp?: SftpConfig;
  /** Absent when the node stores no shares. */
  readonly storage?: StorageConfig;
  readonly client: ClientConfig;
  /** Absent when the node reports to no stats gatherer. */
  readonly statsGatherer?: Furl;
  /** Absent unless it is asked for. */
  readonly upkeep?: UpkeepConfig;
  /** Absent when it has none. */
  readonly backups?: readonly BackupConfig[];
  /** Absent unless it is asked for. */
  readonly dropUpload?: DropUploadConfig;
  /** Whether the node runs an upload helper. */
  readonly isHelper?: boolean;
  /** What its storage server announces. `loadNodeConfig` reads them from their files. */
  readonly certificates?: readonly GridCertificate[];
  readonly staticServers: readonly ServerEntry[];
  /** Absent when it has none. */
  readonly zones?: Zones;
  readonly introducers: readonly IntroducerEntry[];
  /** Absent when it has none. */
  readonly directories?: readonly DeclaredDirectory[];
}

/** The name of each server's zone, by its ID. */
export type Zones = ReadonlyMap<string, string>;

export interface ListenEndpoint {
  /** The address to bind: `0.0.0.0` or `::` for every interface. */
  readonly host: string;
  readonly port: number;
}

export interface WebEndpoint extends ListenEndpoint {
  /** Paths of PEM files. Absent for plain HTTP. */
  readonly tls?: { readonly key: string; readonly certificates: readonly string[] };
}

export interface TubConfig {
  /** Empty for a node that listens on I2P alone, or until `settlePort` has chosen a first port. */
  readonly listen: readonly ListenEndpoint[];
  /** As written, so `AUTO` may be among them. `hintsOf` gives what other nodes dial. */
  readonly hints: readonly string[];
}

export type Route = Location["network"] | "disabled";
/** By kind of hint. */
export type RouteOverrides = { readonly [Network in Location["network"]]?: Route };
export type DaemonEndpoint = ListenEndpoint | { readonly path: string };

export interface RoutesConfig {
  /** reveal-IP-address is false. */
  readonly isHidden: boolean;
  /** How tcp: hints are dialled. */
  readonly tcp: "tcp" | "tor" | "disabled";
  /** Each is absent when it is disabled. */
  readonly tor?: TorConfig;
  readonly i2p?: I2pConfig;
}

/** Dialling uses the first of `launch`, `socks` and `control`, or else the usual SOCKS ports. */
export interface TorConfig {
  readonly launch?: TorLaunch;
  readonly socks?: DaemonEndpoint;
  readonly control?: DaemonEndpoint;
  readonly onion?: OnionConfig;
}

export interface TorLaunch {
  readonly executable: string;
  readonly stateDirectory: string;
}

export interface OnionConfig {
  readonly localPort: number;
  readonly externalPort: number;
  readonly keyFile: string;
}

export interface I2pConfig {
  /** Absent for the usual port. */
  readonly sam?: DaemonEndpoint;
  /** Absent when the node publishes no destination. */
  readonly keyFile?: string;
}

export interface FoolscapConfig {
  readonly keepaliveMilliseconds: number;
  /** Absent when silence never ends a connection. */
  readonly disconnectMilliseconds?: number;
}

export interface WebConfig {
  readonly listen: WebEndpoint;
  readonly staticDirectory: string;
}

export interface SftpConfig {
  readonly listen: ListenEndpoint;
  readonly accountsFile: string;
  /** Absent when the node makes and keeps a key of its own. */
  readonly hostKeyFile?: string;
  readonly hostPublicKeyFile?: string;
}

export interface StorageConfig {
  readonly directory: string;
  readonly reservedSpace: number;
  readonly sizeLimit?: number;
  readonly expiry: ExpiryConfig;
  /** Absent when the server does not check its own shares. */
  readonly scrub?: ScrubConfig;
  readonly readonly: boolean;
  /** Offer no NURL, and serve no HTTPS. */
  readonly forceFoolscap: boolean;
}

/** While it is not enabled, it says what would be deleted. */
export interface ExpiryConfig {
  readonly enabled: boolean;
  readonly kinds: readonly ("immutable" | "mutable")[];
  /** In the age mode, in place of 31 days. */
  readonly leaseSeconds?: number;
  /** Since 1970. Present in the cutoff-date mode alone. */
  readonly cutoffSeconds?: number;
}

export interface ScrubConfig {
  readonly bytesPerSecond: number;
  readonly restSeconds: number;
}

export interface ClientConfig {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
  /** A write fails unless its file can be read without any so many zones. Absent for 0. */
  readonly surviveZones?: number;
  readonly maxSegmentSize: number;
  readonly mutableFormat: "SDMF" | "MDMF";
  /** A change to a mutable file fails unless it reaches `happy` servers. */
  readonly mutableNeedsHappy: boolean;
  /** IDs of the servers that are tried first. */
  readonly preferredServers: readonly string[];
  /** With any, new shares go only to servers that one of them has certified. */
  readonly gridManagers?: readonly NodePublicKey[];
  /** The helper through which immutable files are uploaded. */
  readonly helper?: Furl;
  /** Use no NURL. */
  readonly forceFoolscap: boolean;
}

export interface UpkeepConfig {
  /** Empty for all of them. */
  readonly aliases: readonly string[];
  readonly intervalMilliseconds: number;
  /** Each file is verified in one round of this many. 0 is never. */
  readonly verifyEvery: number;
  /** Absent for no limit. */
  readonly bytesPerSecond?: number;
  readonly outageMilliseconds: number;
}

/** A backup that the gateway runs by itself. */
export interface BackupConfig {
  readonly name: string;
  readonly source: string;
  readonly target: AliasPath;
  readonly intervalMilliseconds: number;
  readonly excludeNames: readonly string[];
  readonly excludePaths: readonly string[];
  /** A file of more `excludeNames`, which is read at each run. */
  readonly excludeFrom?: string;
  readonly excludesVcs: boolean;
  readonly excludesCaches: boolean;
  readonly staysOnFileSystem: boolean;
  readonly ignoresTimestamps: boolean;
  readonly trustsCache: boolean;
  /** Absent when every snapshot is kept. */
  readonly keep?: KeepRules;
}

export interface AliasPath {
  readonly alias: string;
  readonly path: readonly string[];
}

/** As `tahoe forget` takes them. */
export type KeepRules =
  & { readonly [Rule in "last" | "daily" | "weekly" | "monthly" | "yearly"]?: number }
  & { readonly within?: Period };

export interface DropUploadConfig {
  readonly directory: string;
  /** For how long a file has to stay the same before it is sent. */
  readonly quietMilliseconds: number;
}

/** A directory that a grid file declares. */
export interface DeclaredDirectory {
  readonly name: string;
  /** Its write cap, or its read cap for a node that may only read it. */
  readonly cap: MutableCap;
  /** In DER. Only a node that may create it has this. */
  readonly privateKey?: Uint8Array;
  /** The names, by ID, of the servers that could hold it. Absent if it is known to exist. */
  readonly servers?: ReadonlyMap<string, string>;
}

/** A storage server, as servers.yaml or an announcement describes it. */
export interface ServerEntry {
  readonly id: string;
  readonly nickname: string;
  readonly furl: Furl;
  readonly nurls: readonly Nurl[];
  readonly permutationSeed: Uint8Array;
  /** From grid managers. Their signatures have not been checked. */
  readonly certificates?: readonly GridCertificate[];
  /** Only servers.yaml gives these. */
  readonly connections?: RouteOverrides;
}

export interface IntroducerEntry {
  readonly petname: string;
  readonly furl: Furl;
}
