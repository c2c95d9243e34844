// A grid's identities and secrets, held against its lock file.

import { availableParallelism } from "node:os";
import { forEachAtOnce } from "../../base/limiter.ts";
import { type Furl, parseFurl } from "../../core/addresses.ts";
import { utf8 } from "../../base/bytes.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { Report } from "../diagnostic.ts";
import { replaceFile } from "../../base/system/durable.ts";
import type { ServerEntry } from "../node_config.ts";
import { readIfPresent } from "../files/node_files.ts";
import { readServers } from "../files/servers_file.ts";
import { announcesCertificates, certificatesOf } from "./certificates.ts";
import { type Grid, type GridNode, memoized, type PublicIdentity } from "./grid.ts";
import { completeIdentity, formatIdentity, type OpenIdentity, openIdentity } from "./identity.ts";
import { parseIdentity } from "./identity.ts";
import { formatLock, lockPathOf, readLock } from "./lock.ts";
import { type SecretsOptions, SecretStore } from "./secret_store.ts";

export class Keyring {
  readonly store: SecretStore;
  readonly #grid: Grid;
  #lock: Map<string, PublicIdentity>;

  constructor(grid: Grid, options: SecretsOptions = {}) {
    this.store = new SecretStore(grid, options);
    this.#grid = grid;
    this.#lock = new Map(grid.lock);
  }

  readonly identityOf: (name: string) => Promise<OpenIdentity> = memoized((name) =>
    this.#open(this.#grid.nodes.get(name)!)
  );

  readonly serverNamed: (name: string) => Promise<ServerEntry> = memoized(async (name) => {
    const secret = this.#grid.outside.get(name);
    if (secret !== undefined) return serverIn(await this.secret(secret), secret);
    const [node, server] = [this.#grid.nodes.get(name)!, (await this.identityOf(name)).server!];
    if (!announcesCertificates(node)) return server;
    const certificates = await certificatesOf(node, (name) => this.secret(name));
    return { ...server, certificates: [...certificates.values()] };
  });

  async introducerNamed(name: string): Promise<Furl> {
    const secret = this.#grid.outside.get(name);
    if (secret === undefined) return (await this.identityOf(name)).furlOf("introducer");
    return furlIn(await this.secret(secret), secret);
  }

  async secret(name: string): Promise<string> {
    const text = await this.store.read(`${name}.secret`);
    if (text !== undefined) return text;
    throw new TahoeError("config", `there is no secret "${name}" in ${this.store.directory}`, {
      hint: `store it with \`tahoe config secrets ${this.#grid.path} --set ${name}\``,
    });
  }

  /**
   * Gives each node that the lock file does not name an identity and an entry. The identity is on
   * disk first, so after a crash the next run finds it and only adds the entry.
   */
  async makeMissing(say: (line: string) => void): Promise<void> {
    const { path, nodes } = this.#grid;
    if ([...nodes.keys()].every((name) => this.#lock.has(name))) return;
    // Two runs at once take turns, and the second sees what the first made.
    using turn = await Deno.open(path);
    await turn.lock(true);
    await this.#readLockAgain();
    const queue = [...nodes.values()].filter(({ name }) => !this.#lock.has(name));
    if (queue.length === 0) return;
    const entries = new Map(this.#lock);
    await forEachAtOnce(queue, availableParallelism(), async (node) => {
      const entry = `${node.name}.identity`;
      if (await this.store.has(entry)) say(`Found the identity of ${node.name}`);
      else {
        const nowhere = this.store.pathOf(entry);
        const files = await completeIdentity(node.config, new Map(), nowhere);
        await this.store.add(entry, formatIdentity(files));
        say(`Made an identity for ${node.name}: ${this.store.pathOf(entry)}`);
      }
      const { tubId, nodeId } = await this.identityOf(node.name);
      entries.set(node.name, { tubId, nodeId });
    });
    checkDistinct(entries);
    await replaceFile(lockPathOf(path), formatLock(entries));
    this.#lock = entries;
    say(`Wrote ${lockPathOf(path)}; commit it`);
  }

  /** Fails unless every node that the lock file names has its identity file. Decrypts nothing. */
  async checkPresent(): Promise<void> {
    for (const name of this.#grid.nodes.keys()) {
      if (this.#lock.has(name) && !await this.store.has(`${name}.identity`)) {
        throw this.#missing(name);
      }
    }
  }

  async #readLockAgain(): Promise<void> {
    const [path, report] = [lockPathOf(this.#grid.path), new Report()];
    const bytes = await readIfPresent(path);
    if (bytes) this.#lock = new Map(readLock({ path, bytes }, report));
    if (report.failed) throw new TahoeError("config", `${path} was damaged while it was in use`);
  }

  async #open({ name, config }: GridNode): Promise<OpenIdentity> {
    const text = await this.store.read(`${name}.identity`);
    if (text === undefined) throw this.#missing(name);
    try {
      const identity = await openIdentity(config, parseIdentity(text));
      const locked = this.#lock.get(name) ?? identity;
      if (locked.tubId === identity.tubId && locked.nodeId === identity.nodeId) return identity;
      throw new TahoeError("config", `it is not the one in ${lockPathOf(this.#grid.path)}`);
    } catch (cause) {
      if (!isKind(cause, "config")) throw cause;
      const message = `cannot use the identity of "${name}" in ${this.store.directory}`;
      throw new TahoeError("config", `${message}: ${cause.message}`, {
        hint: cause.hint ?? "restore it from a backup; an identity is never replaced",
      });
    }
  }

  #missing(name: string): TahoeError {
    const { path } = this.#grid;
    if (!this.#lock.has(name)) {
      return new TahoeError("config", `"${name}" has no identity yet`, {
        hint: `make it with \`tahoe config secrets ${path}\``,
      });
    }
    const message = `the identity of "${name}" is missing from ${this.store.directory}`;
    return new TahoeError("config", `${message}, but ${lockPathOf(path)} names it`, {
      hint: "restore it, or name its folder with --secrets; " +
        "to make this a new node instead, delete its entry from the lock file",
    });
  }
}

function checkDistinct(entries: ReadonlyMap<string, PublicIdentity>): void {
  for (const [[first], second] of Map.groupBy(entries, ([, { tubId }]) => tubId).values()) {
    if (!second) continue;
    throw new TahoeError("conflict", `"${first}" and "${second[0]}" have the same identity`, {
      hint: "delete the file that is a copy; after a rename, rename the lock file's entry too",
    });
  }
}

export function furlIn(text: string, secret: string): Furl {
  try {
    return parseFurl(text);
  } catch (error) {
    throw new TahoeError("config", `the secret "${secret}" is ${messageOf(error)}`);
  }
}

/** `text` is one entry of a servers.yaml, with or without the `storage:` above it. */
function serverIn(text: string, secret: string): ServerEntry {
  const whole = /^storage:/m.test(text) ? text : `storage:\n${text.replace(/^/gm, "  ")}`;
  const report = new Report();
  const servers = readServers({ path: secret, bytes: utf8(whole) }, report);
  if (servers.length === 1 && !report.failed) return servers[0];
  const why = report.diagnostics[0]?.message ?? `it holds ${servers.length}`;
  throw new TahoeError("config", `the secret "${secret}" is not one server's entry: ${why}`, {
    hint: "store the entry that `tahoe create-node` printed for that server",
  });
}
