// The production gateway, as a process that can be killed and started again on its own disk.

import assert from "node:assert/strict";
import { createContext } from "../../node/files/context.ts";
import { Ledger } from "../../node/files/ledger/ledger.ts";
import { Roster } from "../../node/grid/roster.ts";
import { DebtPayer } from "../../node/upkeep/debt_payer.ts";
import type { SimulatedServer } from "./server.ts";
import type { World } from "./world.ts";

export class SimulatedGateway {
  /** Of the process that is running. `context.host.isCutOff` once that has died. */
  context;
  readonly #disk = { text: "", synced: 0 };
  readonly #leaseSecret: Uint8Array;
  /** Buffers of any size that a process has taken from its pool and not given back. */
  readonly #lent = new Set();
  #payer?: DebtPayer;

  constructor(
    readonly world: World,
    readonly name: string,
    readonly servers: readonly SimulatedServer[],
    readonly client,
  ) {
    this.#leaseSecret = world.bytes(32);
  }

  async start(): Promise<this> {
    const { world, servers, client, name } = this;
    const host = { name, isCutOff: false };
    const log = (level, message) => {
      world.note(`${name} ${level}: ${message}`);
      if (level === "error" && !host.isCutOff) world.errors.push(message);
    };
    const ledger = await Ledger.open(this.#ledgerFile(host), log);
    const connect = ({ id }, signal) =>
      servers.find((one) => one.name === id).connect(host, signal);
    const roster = new Roster({ connect, preferred: [], clock: world, random: world.random, log });
    roster.setZones(new Map(servers.flatMap(({ name, zone }) => zone ? [[name, zone]] : [])));
    for (const { entry } of servers) roster.set(entry);
    const context = createContext({
      roster,
      client,
      ledger,
      clock: world,
      randomBytes: world.bytes,
      log,
      leaseSecret: this.#leaseSecret,
      convergenceSecret: new Uint8Array(32),
    });
    this.#watch(context.buffers);
    this.context = Object.assign(context, { host });
    this.#payer = new DebtPayer(context).start();
    return this;
  }

  /** With `losesPower`, what was not synced is cut off anywhere. */
  kill(losesPower = false): void {
    const disk = this.#disk;
    this.context.host.isCutOff = true;
    this.#payer.stop();
    this.context.roster.close();
    if (!losesPower) return;
    disk.text = disk.text.slice(0, disk.synced + this.world.below(disk.text.length - disk.synced));
  }

  /** Call once all its work has ended. */
  assertNoLeak(): void {
    assert.equal(this.#lent.size, 0, "a buffer was never given back");
  }

  #watch(pool): void {
    const [take, give] = [pool.take.bind(pool), pool.give.bind(pool)];
    pool.take = (size) => {
      const bytes = take(size);
      this.#lent.add(bytes.buffer);
      return bytes;
    };
    pool.give = (bytes) => (this.#lent.delete(bytes.buffer), give(bytes));
  }

  #ledgerFile(host) {
    const disk = this.#disk;
    const write = async (change) => {
      await this.world.sleep(this.world.random());
      if (!host.isCutOff) change();
    };
    return {
      name: "ledger",
      read: () => Promise.resolve(disk.text),
      append: (text, isDurable) =>
        write(() => {
          disk.text += text;
          if (isDurable) disk.synced = disk.text.length;
        }),
      replace: (text) => write(() => Object.assign(disk, { text, synced: text.length })),
    };
  }
}
