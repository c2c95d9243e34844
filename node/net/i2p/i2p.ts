// A node's way into I2P: one session, for streams in both directions.

import type { DaemonEndpoint, I2pConfig } from "../../../config/node_config.ts";
import type { Location } from "../../../core/addresses.ts";
import { randomBytes } from "../../../base/bytes.ts";
import type { Clock } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import { unlessAborted } from "../../../base/cancel.ts";
import { asTcp, orClose, readLine, SharedSession, writeCommand } from "../daemon.ts";
import { quotable } from "../quotable.ts";
import { closeQuietly } from "../stream.ts";
import { ask, DEFAULT_SAM_PORT, greet, ROUTER, SIGNATURE_TYPE } from "./sam.ts";

/** A router answers only once it has built tunnels, which takes minutes after its own start. */
const SESSION_MILLISECONDS = 300_000;

interface Session {
  readonly id: string;
  readonly ended: AbortSignal;
  readonly lost: Promise<unknown>;
  close(): void;
}

export class I2p {
  readonly #sam: DaemonEndpoint;
  readonly #clock: Clock;
  readonly #session: SharedSession<Session>;

  /** Without a `key`, each session has a new address. Nothing is dialled until it is needed. */
  constructor({ sam = DEFAULT_SAM_PORT }: I2pConfig, clock: Clock, key = "TRANSIENT") {
    this.#sam = sam;
    this.#clock = clock;
    this.#session = new SharedSession((signal) =>
      withDeadline(clock, SESSION_MILLISECONDS, signal, (deadline) => this.#open(key, deadline))
    );
  }

  async dial({ host, port }: Location, signal?: AbortSignal): Promise<Deno.TcpConn> {
    const { id } = await unlessAborted(this.#session.get(), signal);
    const { socket, hasPorts } = await greet(this.#sam, this.#clock, signal);
    return await orClose(socket, signal, async () => {
      const found = await ask(socket, "NAMING", "LOOKUP", `NAME=${host}`);
      const to = [`DESTINATION=${found.get("VALUE") ?? ""}`, "SILENT=false"];
      if (hasPorts && port) to.push(`TO_PORT=${port}`);
      await ask(socket, "STREAM", "CONNECT", id, ...to);
      return await asTcp(socket);
    });
  }

  /** Hands over each stream that comes in. Fails when the session is lost or `signal` fires. */
  async publish(
    admit: (connection: Deno.TcpConn) => void,
    onUp: () => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { id, ended } = await unlessAborted(this.#session.get(), signal);
    const either = AbortSignal.any([signal, ended]);
    for (let isFirst = true;; isFirst = false) {
      const { socket } = await greet(this.#sam, this.#clock, either);
      admit(
        await orClose(socket, either, async () => {
          await ask(socket, "STREAM", "ACCEPT", id, "SILENT=false");
          if (isFirst) onUp();
          // The caller's destination, or else a late refusal.
          const line = await readLine(socket, ROUTER);
          if (!line.startsWith("STREAM ")) return await asTcp(socket);
          throw new TahoeError("unreachable", `${ROUTER} stopped accepting: ${quotable(line)}`);
        }),
      );
    }
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  async #open(key: string, signal: AbortSignal): Promise<Session> {
    const { socket } = await greet(this.#sam, this.#clock, signal);
    const id = `ID=${randomBytes(8).toHex()}`;
    const options = ["STYLE=STREAM", id, `DESTINATION=${key}`, SIGNATURE_TYPE];
    await orClose(socket, signal, () => ask(socket, "SESSION", "CREATE", ...options));
    const ending = new AbortController();
    const lost = orClose(socket, undefined, async () => {
      while (true) {
        const [first, ...rest] = (await readLine(socket, ROUTER)).split(" ");
        if (first === "PING") await writeCommand(socket, ["PONG", ...rest], "\n");
      }
    }).catch((reason) => ending.abort(reason));
    return { id, ended: ending.signal, lost, close: () => closeQuietly(socket) };
  }
}
