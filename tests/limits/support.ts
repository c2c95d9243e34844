import { parseNurl } from "../../core/addresses.ts";
import { textOf, utf8, writeAll } from "../../base/bytes.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { closeQuietly } from "../../node/net/stream.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { seededBytes } from "../support/bytes.ts";
import { deliveries, LOOPBACK, waitFor } from "../support/grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

export const tubPortOf = (node) => Number(/^tub.port = tcp:(\d+)/m.exec(node.read("tahoe.cfg"))[1]);
export const webPortOf = (node) => Number(new URL(node.url).port);

export const LEASE = { renew: seededBytes("renew", 32), cancel: seededBytes("cancel", 32) };

/** A client of the first server of `grid`. */
export function storageOf(grid) {
  const storage = new HttpStorage(parseNurl(/pb:\S+#v=1/.exec(grid.serversYaml())[0]), dialDirect);
  return Object.assign(storage, { [Symbol.dispose]: () => storage.close() });
}

/** A client that sends what it is told to, and notes what comes back. */
export class RawClient {
  heard = "";
  isClosed = false;

  constructor(readonly stream) {
    this.#listen().catch(() => {}).finally(() => this.isClosed = true);
  }

  static async connect(port: number, text = ""): Promise<RawClient> {
    const client = new RawClient(await Deno.connect({ hostname: LOOPBACK, port }));
    await client.send(text);
    return client;
  }

  /** False if the server has hung up. */
  send(data: string | Uint8Array): Promise<boolean> {
    return writeAll(this.stream, typeof data === "string" ? utf8(data) : data)
      .then(() => true, () => false);
  }

  async hears(pattern: RegExp): Promise<void> {
    await eventually(`${pattern}`, () => pattern.test(this.heard));
    this.heard = "";
  }

  closes(): Promise<unknown> {
    return eventually("a hang-up", () => this.isClosed);
  }

  [Symbol.dispose]() {
    closeQuietly(this.stream);
  }

  async #listen() {
    const buffer = new Uint8Array(4096);
    for (let count; (count = await this.stream.read(buffer)) !== null;) {
      this.heard += textOf(buffer.subarray(0, count));
    }
  }
}

/** Well below every timeout of a server, and not misled by `stoppedTime`. */
export async function eventually(what: string, probe: () => unknown): Promise<void> {
  const deadline = Date.now() + 20_000;
  await waitFor(what, () => {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    return probe();
  }, Infinity);
}

/** Puts this process's timers on a manual clock, so that the real limits can be tested. */
export function stoppedTime() {
  const clock = new ManualClock(0);
  const real = { setTimeout, clearTimeout, setInterval, clearInterval };
  // An interval fires before and after each step of time, however long the step is.
  const intervals = new Set<() => void>();
  const tick = async () => {
    await deliveries();
    for (const action of intervals) action();
  };
  globalThis.setInterval = (action) => (intervals.add(action), action);
  globalThis.clearInterval = (action) => intervals.delete(action);
  globalThis.setTimeout = (action, milliseconds) => clock.after(milliseconds, action);
  globalThis.clearTimeout = (cancel) => cancel?.();
  performance.now = () => clock.now();
  return {
    /** Lets what is on its way arrive, before and after. */
    async pass(milliseconds: number) {
      await tick();
      clock.advance(milliseconds);
      await tick();
      await deliveries();
    },
    [Symbol.dispose]() {
      Object.assign(globalThis, real);
      delete performance.now;
    },
  };
}
