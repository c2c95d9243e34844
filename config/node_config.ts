// What the compiler produces, and all that a running node knows of its configuration.
// Every path is absolute and every default has been filled in.

import type { Furl, Nurl } from "../core/addresses.ts";

/** Only a client has storage, servers or introducers. The `client` of the others is all defaults. */
export type NodeKind = "client" | "introducer" | "stats-gatherer";

export interface NodeConfig {
  readonly kind: NodeKind;
  readonly directory: string;
  readonly nickname: string;
  readonly tempDirectory: string;
  /** Absent when the node does not listen for other nodes. */
  readonly tub?: TubConfig;
  readonly foolscap: FoolscapConfig;
  /** Absent when the node serves no web API. */
  readonly web?: WebConfig;
  /** Absent when the node stores no shares. */
  readonly storage?: StorageConfig;
  readonly client: ClientConfig;
  /** Absent when the node reports to no stats gatherer. */
  readonly statsGatherer?: Furl;
  /** Absent unless it is asked for. */
  readonly upkeep?: UpkeepConfig;
  readonly staticServers: readonly ServerEntry[];
  readonly introducers: readonly IntroducerEntry[];
}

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
  /** Empty until `settlePort` has chosen a port, for a node that has never had one. */
  readonly listen: readonly ListenEndpoint[];
  /** As written, so `AUTO` may be among them. `hintsOf` gives what other nodes dial. */
  readonly hints: readonly string[];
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

export interface StorageConfig {
  readonly directory: string;
  readonly reservedSpace: number;
  readonly readonly: boolean;
  /** Offer no NURL, and serve no HTTPS. */
  readonly forceFoolscap: boolean;
}

export interface ClientConfig {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
  readonly maxSegmentSize: number;
  readonly mutableFormat: "SDMF" | "MDMF";
  /** IDs of the servers that are tried first. */
  readonly preferredServers: readonly string[];
  /** Use no NURL. */
  readonly forceFoolscap: boolean;
}

export interface UpkeepConfig {
  readonly aliases: readonly string[];
  readonly intervalMilliseconds: number;
  /** Each file is verified in one round of this many. 0 is never. */
  readonly verifyEvery: number;
  /** Absent for no limit. */
  readonly bytesPerSecond?: number;
  readonly outageMilliseconds: number;
}

/** A storage server, as servers.yaml or an announcement describes it. */
export interface ServerEntry {
  readonly id: string;
  readonly nickname: string;
  readonly furl: Furl;
  readonly nurls: readonly Nurl[];
  readonly permutationSeed: Uint8Array;
}

export interface IntroducerEntry {
  readonly petname: string;
  readonly furl: Furl;
}
