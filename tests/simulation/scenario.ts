// One seed's run: gateways work on a grid while faults strike, and then the grid is mended.
//
// In a "storm" any server may fail in any way. Otherwise only a few do, few enough that every
// write and every read meet at some honest server, and then stronger promises must hold. In a
// "race", three to five gateways do nothing but use one directory.

import assert from "node:assert/strict";
import { concat, equalBytes } from "../../core/bytes.ts";
import { TahoeError } from "../../core/errors.ts";
import { createContext } from "../../node/files/context.ts";
import { createDirectory, readDirectory, setLinks } from "../../node/files/directory/directory.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { createMutable, replaceMutable, surveyMutable } from "../../node/files/mutable/file.ts";
import { openFile } from "../../node/files/read.ts";
import { Roster } from "../../node/grid/roster.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { isHealthy } from "../../node/upkeep/health.ts";
import { Journal } from "../../node/upkeep/journal.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { SimulatedServer } from "./server.ts";
import { rsaKey, World } from "./world.ts";

const HOUR = 3_600_000;
const FAULTS = {
  crash: (server) => server.crash(),
  boot: (server) => server.boot(),
  heal: (server) => server.heal(),
  rollBack: (server) => (server.rollBack(), server.boot()),
  fillDisk: (server) => server.fillDisk(),
  flipBit: (server) => server.flipBit(),
  lose: (server) => server.lossRate = server.world.pick([0.05, 0.3, 1]),
  lie: (server) => server.lieRate = server.world.pick([0.2, 1]),
  lag: (server) => server.slowness = server.world.pick([10, 300]),
};

/** Fails if an invariant is broken. Resolves to what happened, for coverage. */
export async function simulate(seed: number) {
  const scenario = new Scenario(new World(seed));
  try {
    await scenario.world.run(scenario.play(), 3 * HOUR);
  } catch (cause) {
    throw new Error(`seed ${seed} failed; replay it with \`deno task simulate --seed=${seed}\``, {
      cause,
    });
  }
  return { counts: scenario.counts, fingerprint: scenario.world.fingerprint };
}

class Scenario {
  readonly counts: Record<string, number> = {};
  readonly #servers: SimulatedServer[];
  readonly #client;
  readonly #isStorm: boolean;
  readonly #isRace: boolean;
  readonly #files = [];
  /** Every write of the mutable file, and every link, with when it began and was acknowledged. */
  readonly #versions = [];
  readonly #links = [];
  #mutable;
  #directory;
  #gatewayCount = 0;

  constructor(readonly world: World) {
    const needed = 1 + world.below(3);
    const total = needed + 3 + world.below(2);
    this.#client = { needed, total, happy: needed + 1, maxSegmentSize: world.pick([300, 2000]) };
    this.#servers = Array.from(
      { length: total + world.below(2) },
      (_, i) => new SimulatedServer(world, `s${i}`),
    );
    this.#isRace = world.chance(0.2);
    this.#isStorm = !this.#isRace && world.chance(0.5);
  }

  async play(): Promise<void> {
    const { world } = this;
    await Promise.all(this.#servers.map((server) => server.boot()));
    const first = this.#newGateway();
    const content = world.bytes(4000);
    const format = world.pick(["SDMF", "MDMF"]);
    this.#mutable = await createMutable(first, content, { format, privateKey: rsaKey(0) });
    this.#versions.push({ content, began: 0, acknowledged: world.monotonic() });
    const links = [["mutable", { target: this.#mutable }]];
    this.#directory = await createDirectory(first, links, { format, privateKey: rsaKey(1) });
    world.note(JSON.stringify({ ...this.#client, isStorm: this.#isStorm }));

    const others = world.below(3) + (this.#isRace ? 2 : 0);
    const users = [first, ...Array.from({ length: others }, () => this.#newGateway())];
    let isWorking = true;
    const weather = this.#strike(() => isWorking);
    await Promise.all(users.map((gateway) => this.#work(gateway)));
    isWorking = false;
    await weather;
    await Promise.all(this.#servers.map((server) => server.heal()));
    // Requests still on their way arrive, and abandoned uploads expire.
    await world.sleep(HOUR);
    await this.#inspect(this.#newGateway());
  }

  #newGateway() {
    const { world } = this;
    const host = { name: `g${this.#gatewayCount++}`, isCutOff: false };
    const log = () => {};
    const connect = ({ id }, signal) =>
      this.#servers.find(({ name }) => name === id).connect(host, signal);
    const roster = new Roster({ connect, preferred: [], clock: world, random: world.random, log });
    for (const { entry } of this.#servers) roster.set(entry);
    const secrets = { leaseSecret: world.bytes(32), convergenceSecret: new Uint8Array(32) };
    const options = { roster, client: this.#client, clock: world, randomBytes: world.bytes, log };
    return Object.assign(createContext({ ...options, ...secrets }), { host });
  }

  async #strike(isWorking: () => boolean): Promise<void> {
    const { world } = this;
    const victims = this.#isStorm ? this.#servers : [world.pick(this.#servers)];
    for (let left = 25; isWorking() && left > 0; left--) {
      const [server, [name, fault]] = [world.pick(victims), world.pick(Object.entries(FAULTS))];
      this.#count(name);
      world.note(`${name} ${server.name}`);
      await fault(server);
      // The first few strike together, so that even the first operations meet trouble.
      if (25 - left >= victims.length) await world.sleep(world.below(120));
    }
  }

  async #work(gateway): Promise<void> {
    const { world } = this;
    const operations = this.#isRace ? [this.#link, this.#link, this.#link, this.#list] : [
      this.#put,
      this.#get,
      this.#replace,
      this.#read,
      this.#link,
      this.#link,
      this.#list,
    ];
    if (world.chance(0.15)) world.after(world.below(500), () => gateway.host.isCutOff = true);
    for (let left = 2 + world.below(4); left > 0 && !gateway.host.isCutOff; left--) {
      const operation = world.pick(operations);
      world.note(`${gateway.host.name} ${operation.name}`);
      try {
        await operation.call(this, gateway);
        this.#count(`${operation.name} done`);
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
        world.note(`${gateway.host.name} ${operation.name}: ${error.message}`);
        this.#count(error.kind);
        const isExcused = this.#isStorm || gateway.host.isCutOff || this.#gatewayCount > 1;
        assert(isExcused, `one faulty server made an operation fail: ${error.message}`);
      }
    }
    gateway.roster.close();
  }

  async #put(gateway): Promise<void> {
    const content = this.world.bytes(56 + this.world.below(2500));
    const cap = await uploadImmutable(gateway, [content]);
    this.#files.push({ cap, content });
    await this.#link(gateway, cap);
  }

  async #get(gateway, file = this.world.pick(this.#files)): Promise<void> {
    if (!file) return await this.#put(gateway);
    const offset = this.world.chance(0.5) ? 0 : this.world.below(file.content.length);
    const span = { offset, size: file.content.length - offset };
    let at = offset;
    // Checked as it comes: what was released before a failure must be right too.
    for await (const chunk of (await openFile(gateway, file.cap)).read(span)) {
      assert(
        equalBytes(chunk, file.content.subarray(at, at += chunk.length)),
        "a wrong byte was returned",
      );
    }
    assert.equal(at, file.content.length);
  }

  async #replace(gateway): Promise<void> {
    const content = this.world.bytes(8 + this.world.below(6000));
    await this.#recorded(
      this.#versions,
      { content },
      gateway,
      () => replaceMutable(gateway, this.#mutable, content),
    );
  }

  async #read(gateway): Promise<void> {
    const began = this.world.monotonic();
    const { size, read } = await openFile(gateway, this.#mutable);
    const content = concat(await Array.fromAsync(read({ offset: 0, size })));
    const version = this.#versions.find((version) => equalBytes(version.content, content));
    assert(version, "a wrong byte was returned");
    if (this.#isStorm || gateway.host.isCutOff) return;
    const newer = this.#versions.find((other) =>
      other.began > version.acknowledged && other.acknowledged < began
    );
    assert(!newer, "an old version was returned after a newer one had been acknowledged");
  }

  async #link(gateway, target = this.#mutable): Promise<void> {
    const name = `link${this.#links.length}`;
    await this.#recorded(
      this.#links,
      { name },
      gateway,
      () => setLinks(gateway, this.#directory, [[name, { target }]]),
    );
  }

  async #list(gateway): Promise<void> {
    const began = this.world.monotonic();
    const names = [...await readDirectory(gateway, this.#directory)].map(([name]) => name);
    const known = ["mutable", ...this.#links.map(({ name }) => name)];
    assert(names.every((name) => known.includes(name)), "a wrong byte was returned");
    if (this.#isStorm || gateway.host.isCutOff) return;
    const lost = this.#links.find(({ name, acknowledged }) =>
      acknowledged < began && !names.includes(name)
    );
    assert(!lost, `${lost?.name} was acknowledged and is gone`);
  }

  async #recorded(history, write, { host }, task): Promise<void> {
    history.push(Object.assign(write, { began: this.world.monotonic(), acknowledged: Infinity }));
    await task();
    // A gateway that has died tells nobody.
    if (!host.isCutOff) write.acknowledged = this.world.monotonic();
    this.world.note(`${host.name} finished ${write.name ?? "a version"}`);
  }

  /** With the network mended, whatever has enough good shares must read, and upkeep must heal it. */
  async #inspect(gateway): Promise<void> {
    const readable = [];
    for (const file of this.#files.filter(({ cap }) => this.#newestIntact(cap) !== undefined)) {
      await this.#get(gateway, file);
      readable.push(file.cap);
    }
    for (const [cap, read] of [[this.#mutable, this.#read], [this.#directory, this.#list]]) {
      const intact = this.#newestIntact(cap);
      assert(intact || this.#isStorm, "a mutable file was lost");
      if (!intact) continue;
      await read.call(this, gateway);
      const { sequenceNumber } = (await surveyMutable(gateway, cap)).requireBest().version;
      assert(
        sequenceNumber >= parseInt(intact.slice(0, 16), 16),
        "the newest version was passed over",
      );
      readable.push(cap);
    }
    this.#count("lost", this.#files.length + 2 - readable.length);

    const roots = readable.map((cap, i) => ({ name: `root${i}`, cap }));
    const journal = new Journal();
    const upkeep = new Upkeep(gateway, {
      roots: () => roots,
      journal,
      verifyEvery: 1,
      outageMilliseconds: 0,
    });
    const { repaired, problems } = await upkeep.runRound();
    assert.deepEqual(problems.filter((text) => text.startsWith("internal error")), []);
    this.#count("repaired", repaired);
    for (const cap of readable) {
      const health = await checkFile(gateway, cap, { verify: true });
      assert(isHealthy(health), `upkeep left a ${cap.format} file unhealthy`);
    }
    for (const file of this.#files) if (readable.includes(file.cap)) await this.#get(gateway, file);
    assert.equal(gateway.buffers.lentBytes, 0);
    gateway.roster.close();
  }

  /** From the disks themselves: the newest version with enough shares that nobody tampered with. */
  #newestIntact(cap): string | undefined {
    const shares = this.#servers.flatMap((server) => server.intactShares(cap));
    return [...Map.groupBy(shares, ({ version }) => version)]
      .filter(([, held]) =>
        new Set(held.map((share) => share.shareNumber)).size >= this.#client.needed
      )
      .map(([version]) => version).sort().at(-1);
  }

  #count(event: string, times = 1): void {
    this.counts[event] = (this.counts[event] ?? 0) + times;
  }
}
