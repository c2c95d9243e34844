// Real nodes are killed while workers write through them. What was acknowledged must all be there.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { decodeJournal } from "../../node/storage/disk/journal/format.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { type Grid, type GridNode, waitFor } from "../support/grid.ts";
import { type Luck, seededLuck } from "../support/memory_disk.ts";

// Any mix of two versions on three servers leaves two shares of one, so the format can survive.
const SHARES = { needed: 2, happy: 2, total: 3 };
const SIZES = [100, 100, 5_000, 5_000, 5_000, 5_000, 40_000, 40_000, 200_000, 1_500_000];
const AT_ONCE = 8;
const REQUEST_TIMEOUT = 100_000;

class Refused extends Error {}

/** The body of an answer that acknowledges. A request that hangs is a failure of the run. */
async function ask(gateway: GridNode, url: string, method: string, body?): Promise<string> {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT);
  try {
    const response = await fetch(url, { method, body, signal });
    const text = await response.text();
    if (response.ok) return text;
    throw new Error(`${response.status} ${text}`);
  } catch (error) {
    if (signal.aborted) throw new Error(`${gateway.name} did not answer a ${method}`);
    throw new Refused(error.message);
  }
}

/** Uploads files and links them into its own directory, each step until it is acknowledged. */
class Worker {
  readonly files = new Map<string, { cap: string; size: number }>();
  readonly interrupted = { uploads: 0, links: 0 };
  /** When the last acknowledged link was sent. */
  linkedAt = 0;
  lastRefusal = "";
  isStopping = false;

  constructor(readonly gateway: GridNode, readonly url: string, readonly directory: string) {}

  async run(seed: number): Promise<void> {
    const luck = seededLuck(seed);
    for (let count = 0; !this.isStopping;) {
      // Together, so that their shares, queries and renewals travel and are synced in groups.
      await Promise.all(Array.from({ length: AT_ONCE }, () => {
        return this.#store(`${seed}-${count++}`, SIZES[luck(SIZES.length - 1)] + luck(1000));
      }));
    }
  }

  async #store(name: string, size: number): Promise<void> {
    // Sent again, a file takes over the shares of its broken upload, so those get verified too.
    const cap = await this.#insist("uploads", "uri", seededBytes(name, size));
    if (!cap || !await this.#insist("links", `uri/${this.directory}/${name}?t=uri`, cap)) return;
    this.files.set(name, { cap, size });
    await ask(this.gateway, `${this.url}uri/${cap}?t=check&add-lease=true`, "POST").catch(
      (error) => {
        if (!(error instanceof Refused)) throw error;
      },
    );
  }

  async #insist(kind: "uploads" | "links", route: string, body): Promise<string | undefined> {
    for (let attempt = 0; !this.isStopping; attempt++) {
      const sentAt = performance.now();
      try {
        const answer = await ask(this.gateway, this.url + route, "PUT", body);
        if (kind === "links") this.linkedAt = sentAt;
        return answer;
      } catch (error) {
        if (!(error instanceof Refused)) throw error;
        if (attempt === 0) this.interrupted[kind]++;
        this.lastRefusal = error.message;
        await sleep(100);
      }
    }
  }

  async audit(): Promise<void> {
    const { gateway, url, directory } = this;
    const [, { children }] = JSON.parse(await ask(gateway, `${url}uri/${directory}?t=json`, "GET"));
    for (const [name, { cap, size }] of this.files) {
      assert.equal(children[name]?.[1].ro_uri, cap, `the link ${name} was lost`);
      const content = await (await gateway.fetch(`uri/${cap}`)).bytes();
      assertSameBytes(content, seededBytes(name, size), name);
    }
    for (const cap of [directory, ...this.files.values().map(({ cap }) => cap)]) {
      const { results } = JSON.parse(
        await ask(gateway, `${url}uri/${cap}?t=check&verify=true&output=json`, "POST"),
      );
      assert.deepEqual([results["list-corrupt-shares"], results.recoverable], [[], true]);
    }
  }
}

/** Does to a dead server's files what a power cut could. Resolves to how many it spoilt. */
async function cutPower(server: GridNode, luck: Luck): Promise<number> {
  const journal = server.path("storage/journal");
  const records = (existsSync(journal) ? readdirSync(journal) : [])
    .flatMap((name) => decodeJournal(Deno.readFileSync(`${journal}/${name}`)));
  const paths = new Set(
    records.filter((record) => record.content).map(({ bucket, shareNumber }) =>
      server.path(`storage/shares/${bucket.slice(0, 2)}/${bucket}/${shareNumber}`)
    ).filter((path) => existsSync(path)),
  );
  for (const path of paths) await (luck(1) ? Deno.remove(path) : Deno.truncate(path));
  return paths.size;
}

export async function survive(grid: Grid, seed: number, kills: number, report = (_: string) => {}) {
  await grid.addServers(SHARES.total);
  const gateway = await grid.addGateway({ shares: SHARES });
  const { url } = gateway;
  const workers = await Promise.all(["SDMF", "MDMF", "SDMF"].map(async (format) => {
    const directory = await ask(gateway, `${url}uri?t=mkdir&format=${format}`, "POST");
    return new Worker(gateway, url, directory);
  }));
  const working = Promise.all(workers.map((worker, i) => worker.run(seed * workers.length + i)));
  const killed = { servers: 0, gateway: 0 };
  let spoilt = 0;

  // Three versions of a directory at once can leave none with two shares.
  async function everyDirectoryIsWritten(): Promise<void> {
    await gateway.waitForServers(SHARES.total);
    const since = performance.now();
    await waitFor("a write to each directory", () => workers.every((w) => w.linkedAt > since))
      .catch((error) => {
        throw new Error(`${error.message}: ${workers.map((w) => w.lastRefusal).join("; ")}`);
      });
  }

  async function killAndRestart(): Promise<void> {
    const luck = seededLuck(~seed);
    for (let done = 0; done < kills && !workers[0].isStopping;) {
      await everyDirectoryIsWritten();
      await sleep(luck(200));
      // The first two rounds make sure that even a short run kills both kinds.
      const choice = [gateway, grid.servers[luck(SHARES.total - 1)]][done];
      const victims = choice ? [choice] : [
        ...new Set(
          Array.from({ length: 1 + luck(2) }, () => grid.nodes[luck(grid.nodes.length - 1)]),
        ),
      ].slice(0, kills - done);
      for (const { signal } of await Promise.all(victims.map((node) => node.kill()))) {
        assert.equal(signal, "SIGKILL", "a node ended by itself");
      }
      for (const node of victims) killed[node === gateway ? "gateway" : "servers"]++;
      for (const node of victims) {
        if (node !== gateway && killed.servers % 2 === 1) spoilt += await cutPower(node, luck);
      }
      await Promise.all(victims.map((node) => node.start()));
      report(`${done += victims.length}: killed ${victims.map(({ name }) => name).join(", ")}`);
    }
    await everyDirectoryIsWritten();
  }

  try {
    await Promise.race([killAndRestart(), working]);
  } finally {
    for (const worker of workers) worker.isStopping = true;
    await working;
  }
  await Promise.all(workers.map((worker) => worker.audit()));
  const sum = (count) => workers.reduce((total, worker) => total + count(worker), 0);
  return {
    killed,
    spoilt,
    acknowledged: sum((worker) => worker.files.size),
    interruptedUploads: sum((worker) => worker.interrupted.uploads),
    interruptedLinks: sum((worker) => worker.interrupted.links),
  };
}
