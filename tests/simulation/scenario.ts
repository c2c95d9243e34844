// One seed's run: gateways work on a grid while faults strike, and then the grid is mended.
//
// - In a "storm" any number of servers fail at once, and the one gateway is killed and started again.
// - In "outages" it writes to whichever servers are up, and that changes between and during writes.
// - In a "calm" one server fails in any way, losing data too, and every operation has to succeed.
// - In a "crowd" one server fails so, and two to five gateways write, some of which die.
// - In "sites" whole zones of unequal size fail, and some are lost with the gateway as a write ends.
//
// Whatever happened, the run ends with all that was acknowledged read back, and with a new write.

import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { parseCap } from "../../core/caps.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { Journal } from "../../node/upkeep/journal.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { treeOf } from "../support/tree.ts";
import { SimulatedGateway } from "./gateway.ts";
import { SimulatedServer } from "./server.ts";
import { DESTROYING_FAULTS, outage, PASSING_FAULTS, rot, zoneOutage, zonesOf } from "./weather.ts";
import { Workload } from "./workload.ts";
import { World } from "./world.ts";

const HOUR = 3_600_000;
const OPERATIONS = [
  "put",
  "get",
  "replace",
  "update",
  "read",
  "link",
  "link",
  "list",
  "move",
  "unlink",
];
const RARE_OPERATIONS = ["repair", "drain", "cross", "swap"];
const WRITES = [
  "link",
  "link",
  "move",
  "unlink",
  "replace",
  "replace",
  "update",
  "put",
  "list",
  "cross",
  "swap",
];
const DIRECTORY_OPERATIONS = ["link", "link", "move", "unlink", "list"];
/** `[needed, total, servers]` where servers hold several shares, or few shares are spare. */
const TIGHT_GRIDS = [[3, 10, 4], [2, 3, 3], [2, 4, 3], [3, 5, 5], [3, 4, 4], [4, 6, 3], [1, 2, 3]];
/** `[needed, total, zones to survive, servers in each zone]`. The last needs copies of shares. */
const SITE_GRIDS = [
  [3, 10, 1, [4, 2, 1]],
  [2, 6, 2, [4, 2, 1]],
  [2, 4, 1, [6, 1]],
  [1, 2, 1, [5, 2]],
  [3, 5, 1, [3, 2, 1, 1]],
  [3, 4, 1, [2, 2]],
];

/** Fails if an invariant is broken. Resolves to what happened, for coverage. */
export async function simulate(seed: number) {
  const scenario = new Scenario(new World(seed));
  try {
    await scenario.world.run(scenario.play(), 6 * HOUR);
  } catch (cause) {
    throw new Error(`seed ${seed} failed; replay it with \`deno task simulate --seed=${seed}\``, {
      cause,
    });
  }
  return { counts: scenario.world.counts, fingerprint: scenario.world.fingerprint };
}

class Scenario {
  readonly #kind: "storm" | "outages" | "calm" | "crowd" | "sites";
  readonly #servers: SimulatedServer[];
  readonly #client;
  readonly #gateways: SimulatedGateway[] = [];
  readonly #workload: Workload;

  constructor(readonly world: World) {
    this.#kind = world.pick(["storm", "outages", "outages", "calm", "crowd", "crowd", "sites"]);
    let needed = 1 + world.below(3);
    let total = needed + 3 + world.below(2);
    let count = total + world.below(2);
    if (!this.#hasOneVictim && world.chance(0.6)) [needed, total, count] = world.pick(TIGHT_GRIDS);
    let [surviveZones, sizes] = [0, []];
    if (this.#kind === "sites") [needed, total, surviveZones, sizes] = world.pick(SITE_GRIDS);
    const zones = sizes.flatMap((size, i) => Array(size).fill(size > 1 && `z${i}` || undefined));
    count = zones.length || count;
    this.#client = {
      surviveZones,
      needed,
      total,
      happy: Math.min(needed + 1, count),
      maxSegmentSize: world.pick([300, 2000]),
    };
    this.#servers = Array.from({ length: count }, (_, i) => new SimulatedServer(world, `s${i}`));
    zones.forEach((zone, i) => this.#servers[i].zone = zone);
    this.#workload = new Workload(world);
  }

  get #hasOneVictim(): boolean {
    return this.#kind === "calm" || this.#kind === "crowd";
  }

  async play(): Promise<void> {
    const { world } = this;
    this.world.count(this.#kind);
    world.note(JSON.stringify({ ...this.#client, kind: this.#kind, on: this.#servers.length }));
    await Promise.all(this.#servers.map((server) => server.boot()));
    const first = await this.#newGateway();
    await this.#workload.begin(first.context);
    if (world.chance(0.5)) await this.#workload.put(first.context);
    for (let left = this.#kind === "crowd" ? 1 + world.below(4) : 0; left > 0; left--) {
      await this.#newGateway();
    }

    if (this.#kind === "sites") await this.#loseSites(first);
    else if (this.#kind === "outages") await this.#workThroughOutages(first);
    else await this.#workInWeather(first);
    await this.#mend(first);
    await this.#inspect(first);
    for (const gateway of this.#gateways) gateway.kill();
    await world.sleep(HOUR);
    for (const gateway of this.#gateways) gateway.assertNoLeak();
    for (const { name, disk } of this.#servers) assert.equal(disk.openFiles, 0, `${name} leaks`);
    assert.deepEqual(world.errors, []);
  }

  async #newGateway(): Promise<SimulatedGateway> {
    const name = `g${this.#gateways.length}`;
    const gateway = new SimulatedGateway(this.world, name, this.#servers, this.#client);
    this.#gateways.push(gateway);
    return await gateway.start();
  }

  async #workInWeather(first: SimulatedGateway): Promise<void> {
    let isWorking = true;
    const weather = this.#strike(() => isWorking);
    const isRace = this.#kind === "crowd" && this.world.chance(0.5);
    const users = this.#kind === "crowd" ? this.#gateways : [first, first];
    await Promise.all(users.map((gateway) => this.#work(gateway, isRace)));
    isWorking = false;
    await weather;
  }

  async #workThroughOutages(gateway: SimulatedGateway): Promise<void> {
    const { world } = this;
    const change = () => this.#fault("outage", () => outage(this.#servers));
    for (let left = 5 + world.below(8); left > 0; left--) {
      if (world.chance(0.7)) await change();
      const interruption = world.chance(0.4) && world.sleep(world.below(150))
        .then(world.chance(0.5) ? change : () => this.#fault("restart", () => this.#restart()));
      await Promise.all([this.#attempt(gateway, world.pick(WRITES)), interruption]);
      await world.sleep(world.pick([0, 0, 0, 1500]));
    }
  }

  async #loseSites(gateway: SimulatedGateway): Promise<void> {
    const { world } = this;
    const lose = (count: number) =>
      this.#fault("zone outage", () => zoneOutage(this.#servers, count));
    const { surviveZones } = this.#client;
    for (let left = 4 + world.below(5); left > 0; left--) {
      await lose(world.below(surviveZones + 1));
      await world.sleep(6000);
      const isCut = world.chance(0.3);
      const cut = isCut && world.sleep(world.below(150)).then(() => lose(1));
      await Promise.all([this.#attempt(gateway, world.pick(WRITES)), cut]);
      if (isCut) {
        // A write that was cut off leaves two versions, and the promise holds once they are one.
        await lose(0);
        await world.sleep(90_000);
      }
      if (world.chance(0.5)) continue;
      // Nothing is spread afterwards: what was acknowledged has to be safe as it lies.
      gateway.kill(true);
      await lose(surviveZones);
      const stranger = await this.#newGateway();
      await this.#readBack(stranger.context);
      world.count("read without a zone");
      stranger.kill();
      await gateway.start();
    }
  }

  async #strike(isWorking: () => boolean): Promise<void> {
    const { world } = this;
    const victims = this.#hasOneVictim ? [world.pick(this.#servers)] : this.#servers;
    const faults = Object.entries({
      ...PASSING_FAULTS,
      ...this.#hasOneVictim
        ? DESTROYING_FAULTS
        : { outage: () => outage(this.#servers), restart: () => this.#restart() },
    });
    for (let struck = 0; isWorking() && struck < 30; struck++) {
      const [server, [name, fault]] = [world.pick(victims), world.pick(faults)];
      await this.#fault(name, () => fault(server), server.name);
      await world.sleep(world.below(world.pick([20, 120, 600])));
    }
  }

  async #fault(name: string, action: () => unknown, victim = ""): Promise<void> {
    this.world.count(name);
    this.world.note(`${name} ${victim}`);
    await action();
  }

  async #restart(): Promise<void> {
    const [gateway] = this.#gateways;
    gateway.kill(this.world.chance(0.5));
    await gateway.start();
  }

  async #work(gateway: SimulatedGateway, isRace: boolean): Promise<void> {
    const { world } = this;
    const isCrowd = this.#kind === "crowd";
    if (isCrowd && world.chance(0.15)) world.after(world.below(500), () => gateway.kill(true));
    for (let left = 2 + world.below(isCrowd ? 3 : 6); left > 0; left--) {
      if (isCrowd && gateway.context.host.isCutOff) return;
      const usual = world.chance(0.1) ? RARE_OPERATIONS : OPERATIONS;
      await this.#attempt(gateway, world.pick(isRace ? DIRECTORY_OPERATIONS : usual));
    }
  }

  async #attempt({ context, name: who }: SimulatedGateway, operation: string): Promise<void> {
    const { world } = this;
    world.note(`${who} ${operation}`);
    try {
      await this.#workload[operation](context);
      this.world.count(`${operation} done`);
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      world.note(`${who} ${operation}: ${error.message}`);
      this.world.count(/acknowledged version/.test(error.message) ? "version missing" : error.kind);
      assert(this.#kind !== "calm", `one faulty server made an operation fail: ${error.message}`);
      await world.sleep(world.below(300));
    }
  }

  async #mend(first: SimulatedGateway): Promise<void> {
    const { world } = this;
    const heal = () => Promise.all(this.#servers.map((server) => server.heal()));
    // Any gateway that was to die has.
    await world.sleep(500);
    if (first.context.debts.thinCount > 0) this.world.count("thin");
    if (!this.#hasOneVictim && world.chance(0.5)) {
      // The debt is paid within seconds, or once a request that was lost has been given up.
      await heal();
      await world.sleep(90_000);
      const owed = [...first.context.ledger.debts.rows.values()];
      const unpaid = owed.find((debt) => debt.isThin && debt.enablerSeed);
      if (unpaid) world.note(`still owed: ${parseCap(unpaid.cap).storageIndex.toHex()}`);
      assert(!unpaid, "a thin write was not spread");
    }
    for (const gateway of this.#gateways) gateway.kill(true);
    await heal();
    // Requests still on their way arrive, and abandoned uploads expire.
    await world.sleep(HOUR);

    // A gateway that knows nothing, beside a server that is slow to answer, must lose nothing either.
    const stranger = await this.#newGateway();
    await stranger.context.roster.settled();
    const { directories: [root], mutable } = this.#workload;
    for (const [cap, operation] of [[root, "list"], [mutable, "read"], [root, "link"]]) {
      this.#fullestOfNewest(cap).pause(3000);
      await this.#workload[operation](stranger.context);
    }
    await this.#readBack(stranger.context);
    stranger.kill();

    await first.start();
    await world.sleep(15_000);
    assert.equal(first.context.debts.thinCount, 0, "a thin write was not spread");
  }

  /** The server that holds most shares of a mutable file's last version. */
  #fullestOfNewest(cap): SimulatedServer {
    const shares = this.#servers.flatMap((server) => server.shares(cap));
    const numberOf = ({ data }) => data.subarray(1, 9).toHex();
    const newest = shares.map(numberOf).sort().at(-1);
    const held = Map.groupBy(shares.filter((one) => numberOf(one) === newest), (one) => one.server);
    return [...held].sort(([, a], [, b]) => b.length - a.length)[0][0];
  }

  async #inspect(gateway: SimulatedGateway): Promise<void> {
    const { world } = this;
    const [workload, { context }] = [this.#workload, gateway];
    const file = world.pick(workload.files);
    if (file && !this.#hasOneVictim) {
      this.world.count("rot");
      await rot(this.#servers, file.cap, this.#client);
    }
    for (const server of this.#servers) await server.scrub();
    await this.#readBack(context);

    const roots = workload.caps.map((cap, i) => ({ name: `root${i}`, cap }));
    const options = {
      tree: treeOf(context),
      journal: new Journal(),
      verifyEvery: 1,
      outageMilliseconds: 0,
    };
    const { repaired, problems } = await new Upkeep(context, { roots: () => roots, ...options })
      .runRound();
    assert.deepEqual(problems, []);
    this.world.count("repaired", repaired);
    for (const cap of workload.caps) await this.#assertHealthy(context, cap);

    const [drained] = context.roster.servers;
    const isSpare = this.#kind !== "sites" || drained.zone;
    if (isSpare && this.#servers.length > this.#client.happy && world.chance(0.25)) {
      assert(await workload.drain(context, drained), "a drain of a mended grid failed");
      this.world.count("switched off");
      this.#servers.find(({ name }) => name === drained.id).lossRate = 1;
    }
    await workload.put(context, 2000);
    await workload.replace(context);
    await this.#readBack(context);
  }

  async #readBack(context): Promise<void> {
    const workload = this.#workload;
    await workload.list(context);
    await workload.findCrossed(context);
    await workload.read(context);
    for (const file of workload.files) await workload.get(context, file, true);
  }

  /** The verdict is checked against the disks, by trying every set of servers that could be lost. */
  async #assertHealthy(context, cap): Promise<void> {
    const { verdict, flaw, corrupt } = await checkFile(context, cap, { verify: true });
    assert.equal(verdict, "healthy", `upkeep left a ${cap.format} file ${verdict}: ${flaw}`);
    const { needed, total } = this.#client;
    const held = this.#servers.map((server) =>
      server.shares(cap).map(({ shareNumber }) => shareNumber).filter((number) =>
        !corrupt.some((bad) => bad.server.id === server.name && bad.shareNumber === number)
      )
    );
    if (this.#kind === "sites") {
      const byZone = zonesOf(this.#servers)
        .map((zone) => zone.flatMap((server) => held[this.#servers.indexOf(server)]));
      const isSafe = marginOf(byZone, needed) >= this.#client.surviveZones;
      return assert(isSafe, "a file is called healthy that the loss of a zone would take");
    }
    const even = held.map((_, i) => [...Array(total).keys()].filter((n) => n % held.length === i));
    assert(
      marginOf(held, needed) >= marginOf(even, needed),
      "a file is called healthy that a better spread would make safer",
    );
  }
}

function marginOf(held: readonly number[][], needed: number): number {
  let margin = held.length;
  for (let mask = 0; mask < 2 ** held.length; mask++) {
    const left = held.filter((_, i) => mask >> i & 1);
    if (new Set(left.flat()).size < needed) {
      margin = Math.min(margin, held.length - left.length - 1);
    }
  }
  return margin;
}
