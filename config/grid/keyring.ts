// A grid's identities and secrets, held against its lock file.

import { availableParallelism } from "node:os";
import { forEachAtOnce } from "../../base/limiter.ts";
import { type Furl, parseFurl } from "../../core/addresses.ts";
import { utf8 } from "../../base/bytes.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { Report } from "../diagnostic.ts";
import type { ServerEntry } from "../node_config.ts";
import type { NodeFiles } from "../files/node_files.ts";
import { formatRotation, isBehind } from "../identity/rotation.ts";
import { readServers } from "../files/servers_file.ts";
import { announcesCertificates, certificatesOf } from "./certificates.ts";
import { DirectoryKeys } from "./directory_keys.ts";
import { type Grid, type GridNode, memoized, type PublicIdentity } from "./grid.ts";
import { completeIdentity, formatIdentity, type OpenIdentity, openIdentity } from "./identity.ts";
import { parseIdentity } from "./identity.ts";
import { isLocked, lockPathOf, updateLock } from "./lock.ts";
import { type SecretsOptions, SecretStore } from "./secret_store.ts";

export class Keyring {
  readonly store: SecretStore;
  readonly directories: DirectoryKeys;
  readonly #grid: Grid;
  #lock: Map<string, PublicIdentity>;

  constructor(grid: Grid, options: SecretsOptions = {}) {
    this.store = new SecretStore(grid, options);
    this.directories = new DirectoryKeys(grid, this.store);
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
   * Gives each node and directory that the lock file does not name an identity or a key, and an
   * entry. Those are on disk first, so after a crash the next run finds them and only adds the entry.
   */
  async makeMissing(say: (line: string) => void): Promise<void> {
    const { path } = this.#grid;
    if (isLocked(this.#grid)) return;
    const hasChanged = await updateLock(path, async (lock) => {
      await this.#makeIdentities(this.#lock = lock.nodes, say);
      await this.directories.makeMissing(lock.directories, say);
    });
    if (hasChanged) say(`Wrote ${lockPathOf(path)}; commit it`);
  }

  async #makeIdentities(
    entries: Map<string, PublicIdentity>,
    say: (line: string) => void,
  ): Promise<void> {
    const queue = [...this.#grid.nodes.values()].filter(({ name }) => !entries.has(name));
    await forEachAtOnce(queue, availableParallelism(), async (node) => {
      const entry = `${node.name}.identity`;
      if (await this.store.has(entry)) say(`Found the identity of ${node.name}`);
      else {
        const nowhere = this.store.pathOf(entry);
        const files = await completeIdentity(node.config, new Map(), nowhere);
        await this.store.add(entry, formatIdentity(files));
        say(`Made an identity for ${node.name}: ${this.store.pathOf(entry)}`);
      }
      entries.set(node.name, await this.identityOf(node.name));
    });
    checkDistinct(entries);
  }

  /**
   * Stores the files that `change` gives, by node, and then the lock file. Runs take turns, so
   * `change` reads what the last one wrote. Afterwards `identityOf` is out of date.
   */
  async changeIdentities(
    say: (line: string) => void,
    change: () => Promise<ReadonlyMap<string, NodeFiles>>,
  ): Promise<void> {
    const { path, nodes } = this.#grid;
    const wrote = await updateLock(path, async (lock) => {
      this.#lock = new Map(lock.nodes);
      for (const [name, files] of await change()) {
        const entry = `${name}.identity`;
        const [before, after] = [(await this.identityOf(name)).stored, files].map(formatIdentity);
        lock.nodes.set(name, await openIdentity(nodes.get(name)!.config, files));
        if (after === before) continue;
        // If it moves between a plain file and an encrypted one, a crash must not leave two that differ.
        await this.store.replace(entry, before);
        await this.store.replace(entry, after);
        say(`Wrote ${this.store.pathOf(entry)}`);
      }
      checkDistinct(lock.nodes);
    });
    if (wrote) say(`Wrote ${lockPathOf(path)}; commit it`);
  }

  /** Fails unless all that the lock file names has its file. Decrypts nothing. */
  async checkPresent(): Promise<void> {
    for (const name of this.#grid.nodes.keys()) {
      if (this.#lock.has(name) && !await this.store.has(`${name}.identity`)) {
        throw this.#missing(name);
      }
    }
    await this.directories.checkPresent();
  }

  async #open({ name, config }: GridNode): Promise<OpenIdentity> {
    const text = await this.store.read(`${name}.identity`);
    if (text === undefined) throw this.#missing(name);
    try {
      const identity = await openIdentity(config, parseIdentity(text));
      const locked = this.#lock.get(name) ?? identity;
      const lockPath = lockPathOf(this.#grid.path);
      if (locked.tubId !== identity.tubId || locked.nodeId !== identity.nodeId) {
        throw new TahoeError("config", `it is not the one in ${lockPath}`);
      }
      // One that is ahead was written just before a crash.
      if (!isBehind(identity.rotation, locked.rotation)) return identity;
      const stage = formatRotation(locked.rotation!);
      throw new TahoeError("config", `it is older than "rotation: ${stage}" in ${lockPath}`, {
        hint:
          "copy it from where the rotation was made, or `tahoe config import` the node's directory",
      });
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
