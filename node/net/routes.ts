// Chooses the way for each outgoing connection. A way that fails is never replaced by another.

import type { RouteOverrides, RoutesConfig } from "../../config/node_config.ts";
import type { ServiceKeys } from "../../config/identity/service_keys.ts";
import { formatHint } from "../../core/addresses.ts";
import type { Clock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { keepUp } from "./daemon.ts";
import { type Dial, dialDirect } from "./dial.ts";
import { I2p } from "./i2p/i2p.ts";
import { Tor } from "./tor/tor.ts";

export class Routes implements AsyncDisposable {
  /** Of the node's onion service and I2P destination, by name: published, or why not. */
  readonly services: Map<string, string> = new Map();
  readonly dial: Dial = this.dialWith();
  readonly #config: RoutesConfig;
  readonly #clock: Clock;
  readonly #keys: ServiceKeys;
  readonly #tor?: Tor;
  readonly #i2p?: I2p;

  constructor(config: RoutesConfig, clock: Clock, keys: ServiceKeys = {}) {
    this.#config = config;
    this.#clock = clock;
    this.#keys = keys;
    this.#tor = config.tor && new Tor(config.tor, clock);
    this.#i2p = config.i2p && new I2p(config.i2p, clock, keys.i2p);
  }

  /** `overrides` are one server's `connections`. They cannot take a hidden node out of hiding. */
  dialWith(overrides: RouteOverrides = {}): Dial {
    return async (location, signal) => {
      const { network } = location;
      const { tcp, isHidden } = this.#config;
      const route = overrides[network] ?? (network === "tcp" ? tcp : network);
      if (route === "tcp" && !isHidden) return await dialDirect(location, signal);
      const overlay = route === "tor" ? this.#tor : route === "i2p" ? this.#i2p : undefined;
      if (overlay) return await overlay.dial(location, signal);
      const reason = route === "tcp"
        ? "reveal-IP-address is false"
        : route === "disabled"
        ? `${network}: hints are disabled`
        : `[${route}] enabled is false`;
      throw new TahoeError("unsupported", `cannot dial ${formatHint(location)}: ${reason}`);
    };
  }

  /** Keeps the node's addresses published, through restarts of Tor or the router, until disposal. */
  publish(admit: (connection: Deno.TcpConn) => void, log: Log): AsyncDisposable {
    const stopping = new AbortController();
    const { signal } = stopping;
    const running: Promise<void>[] = [];
    const keep = (name: string, serve: (onUp: () => void) => Promise<void>): void => {
      this.services.set(name, "being published");
      const onChange = (problem?: string): void => {
        const state = problem ? `not published: ${problem}` : "published";
        this.services.set(name, state);
        log(problem ? "warning" : "info", `the ${name} is ${state}`);
      };
      running.push(keepUp(serve, onChange, this.#clock, signal));
    };
    const [onion, key] = [this.#config.tor?.onion, this.#keys.tor];
    if (onion && key) keep("onion service", (onUp) => this.#tor!.publish(onion, key, onUp, signal));
    if (this.#keys.i2p) keep("I2P destination", (onUp) => this.#i2p!.publish(admit, onUp, signal));
    return {
      async [Symbol.asyncDispose](): Promise<void> {
        stopping.abort();
        await Promise.all(running);
      },
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.#tor?.close(), this.#i2p?.close()]);
  }
}
