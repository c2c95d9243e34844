// A node's way into Tor: dialling out, and keeping its onion service published.

import type { DaemonEndpoint, OnionConfig, TorConfig } from "../../../config/node_config.ts";
import type { Location } from "../../../core/addresses.ts";
import type { Clock } from "../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { onAbort, unlessAborted } from "../../../base/cancel.ts";
import { asTcp, connectToDaemon, orClose, SharedSession } from "../daemon.ts";
import { Control } from "./control.ts";
import { launchTor, type TorSession } from "./launch.ts";
import { requestConnection } from "./socks.ts";

/** A system's Tor, then Tor Browser's. */
const DEFAULT_SOCKS_PORTS = [9050, 9150].map((port) => ({ host: "127.0.0.1", port }));

export class Tor {
  readonly #config: TorConfig;
  readonly #session: SharedSession<TorSession>;

  /** Nothing is started or dialled until it is needed. */
  constructor(config: TorConfig, clock: Clock) {
    this.#config = config;
    this.#session = new SharedSession(async (signal) => {
      if (config.launch) return await launchTor(config.launch, clock, signal);
      const control = await Control.open(config.control!, clock, signal);
      return { control, lost: control.lost, close: () => control.close() };
    });
  }

  async dial(location: Location, signal?: AbortSignal): Promise<Deno.TcpConn> {
    const reasons: string[] = [];
    for (const endpoint of await unlessAborted(this.#socksPorts(), signal)) {
      const proxy = await connectToDaemon("Tor", endpoint, signal)
        .catch((error) => void reasons.push(messageOf(error)));
      if (!proxy) continue;
      return await orClose(proxy, signal, async () => {
        await requestConnection(proxy, location);
        return await asTcp(proxy);
      });
    }
    signal?.throwIfAborted();
    throw new TahoeError("unreachable", reasons.join("; ") || "Tor has no SOCKS port open");
  }

  /** Resolves when Tor has dropped the service, or `signal` has withdrawn it. */
  async publish(
    { externalPort, localPort }: OnionConfig,
    key: string,
    onUp: () => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { control, lost } = await unlessAborted(this.#session.get(), signal);
    const ports = `Port=${externalPort},127.0.0.1:${localPort}`;
    await unlessAborted(control.ask("ADD_ONION", key, ports), signal);
    onUp();
    using _ = onAbort(signal, () => control.close());
    await lost;
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  async #socksPorts(): Promise<DaemonEndpoint[]> {
    const { launch, socks, control } = this.#config;
    if (!launch && socks) return [socks];
    if (!launch && !control) return DEFAULT_SOCKS_PORTS;
    try {
      return await (await this.#session.get()).control.socksPorts();
    } catch (cause) {
      // To whoever dials, `unauthorized` would mean that the peer was at fault.
      const hint = cause instanceof TahoeError ? cause.hint : undefined;
      throw new TahoeError("unreachable", messageOf(cause), { hint, cause });
    }
  }
}
