import type { Furl } from "../../core/addresses.ts";
import type { Certificate } from "../../core/certificate.ts";
import type { Clock } from "../../core/clock.ts";
import type { Log } from "../../core/log.ts";
import type { Dial } from "../net/dial.ts";
import type { TlsIdentity } from "../net/pinned_tls.ts";
import type { Interface, Local, Remote } from "./remote.ts";

export interface TubOptions {
  readonly identity: TlsIdentity & { readonly certificate: Certificate };
  readonly hints: readonly string[];
  readonly dial: Dial;
  readonly clock: Clock;
  readonly log: Log;
  readonly keepaliveMilliseconds?: number;
  readonly disconnectMilliseconds?: number;
}

export declare class Tub {
  constructor(options: TubOptions);
  register(swissnum: string, local: Local): Furl;
  connect<I extends Interface>(furl: Furl, iface: I, signal?: AbortSignal): Promise<Remote<I>>;
  accept(socket: Deno.Conn, firstBytes: Uint8Array): Promise<void>;
  close(): Promise<void>;
}
