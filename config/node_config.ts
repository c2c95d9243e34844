// What the compiler produces, and all that a running node knows of its configuration.
// Every path is absolute and every default has been filled in.

import type { Furl, Nurl } from "../core/addresses.ts";

export interface NodeConfig {
  readonly directory: string;
  readonly nickname: string;
  readonly tempDirectory: string;
  /** Absent when the node does not listen for other nodes. */
  readonly tub?: TubConfig;
  /** Absent when the node serves no web API. */
  readonly web?: WebConfig;
  /** Absent when the node stores no shares. */
  readonly storage?: StorageConfig;
  readonly client: ClientConfig;
  readonly staticServers: readonly ServerEntry[];
  readonly introducers: readonly IntroducerEntry[];
}

export interface ListenEndpoint {
  /** The address to bind: `0.0.0.0` or `::` for every interface. */
  readonly host: string;
  readonly port: number;
}

export interface TubConfig {
  readonly listen: readonly ListenEndpoint[];
  /** The location hints that other nodes dial. */
  readonly hints: readonly string[];
}

export interface WebConfig {
  readonly listen: ListenEndpoint;
}

export interface StorageConfig {
  readonly directory: string;
  readonly reservedSpace: number;
  readonly readonly: boolean;
}

export interface ClientConfig {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
  readonly maxSegmentSize: number;
  /** IDs of the servers that are tried first. */
  readonly preferredServers: readonly string[];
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
