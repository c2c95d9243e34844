// A grid of real processes on loopback, in a temporary folder, for tests, the demo and the benchmark.

import { X509Certificate } from "node:crypto";
import { parse, stringify } from "yaml";
import { formatNurl, parseFurl, parseHint } from "../../core/addresses.ts";
import { parseSelfSigned } from "../../core/certificate.ts";
import { type Implementation, tahoeOf } from "./implementations.ts";
import { GridNode, type Settings, type StartOptions } from "./node.ts";
import { LOOPBACK, Ports } from "./ports.ts";
import { runOk } from "./process.ts";
import { Scratch } from "./scratch.ts";

export interface NodeOptions extends StartOptions {
  /** Which implementation creates the node: ours by default. It runs it too, unless `runBy` is set. */
  readonly by?: Implementation;
  /** The node's nickname and folder. */
  readonly name?: string;
  /** More flags for `create-node` or `create-client`. */
  readonly flags?: readonly string[];
  readonly settings?: Settings;
  /** Listed in private/introducers.yaml under their names. By default there are none. */
  readonly introducers?: readonly GridNode[];
  /** False leaves the node created but not started. */
  readonly start?: boolean;
}

export interface GatewayOptions extends NodeOptions {
  /**
   * The servers in its servers.yaml: by default all so far, or none if it has introducers. It waits
   * for those that are running, and for the running ones that use one of its introducers.
   */
  readonly servers?: readonly GridNode[];
  readonly shares?: { readonly needed: number; readonly happy: number; readonly total: number };
}

export class Grid implements AsyncDisposable {
  readonly introducers: GridNode[] = [];
  readonly servers: GridNode[] = [];
  readonly gateways: GridNode[] = [];
  readonly gatherers: GridNode[] = [];
  readonly ports: Ports = new Ports();
  readonly #scratch = new Scratch();
  readonly #creations: Promise<unknown>[] = [];
  /** What our `create-node` printed for each server that it made. */
  readonly #printedEntries = new Map<GridNode, string>();
  readonly #introducersOf = new Map<GridNode, readonly GridNode[]>();

  get nodes(): GridNode[] {
    return [...this.introducers, ...this.servers, ...this.gateways, ...this.gatherers];
  }

  /** A path in the grid's temporary folder. */
  path(...parts: string[]): string {
    return this.#scratch.path(...parts);
  }

  /** It has a web port. One that Python creates has no FURL until it has run. */
  async addIntroducer(options: Omit<NodeOptions, "introducers"> = {}): Promise<GridNode> {
    const introducer = this.#declare(this.introducers, "introducer", options);
    await this.#create(introducer, options, ["create-introducer", ...this.#addressFlags()]);
    const webPort = `tcp:${this.ports.take()}:interface=${LOOPBACK}`;
    await introducer.configure({ node: { "web.port": webPort, ...options.settings?.node } });
    if (options.start !== false) await introducer.start();
    return introducer;
  }

  /** It has a web port. */
  async addGatherer(): Promise<GridNode> {
    const gatherer = this.#declare(this.gatherers, "gatherer", {});
    const flags = [`--webport=tcp:${this.ports.take()}:interface=${LOOPBACK}`];
    await this.#create(gatherer, { flags }, ["create-stats-gatherer", ...this.#addressFlags()]);
    await gatherer.start();
    return gatherer;
  }

  /** A node whose directory something else makes. `kin` is one of this grid's lists. */
  adopt(kin: GridNode[], name: string, runBy: Implementation = "ours"): GridNode {
    return this.#declare(kin, name, { name, runBy });
  }

  /** Writes the node's private/introducers.yaml. It takes effect at the next start. */
  async setIntroducers(node: GridNode, introducers: readonly GridNode[]): Promise<void> {
    this.#introducersOf.set(node, introducers);
    const entries = introducers.map((introducer) => [
      introducer.name,
      { furl: introducer.read("private/introducer.furl") },
    ]);
    const text = stringify({ introducers: Object.fromEntries(entries) }, { lineWidth: 0 });
    await Deno.writeTextFile(node.path("private/introducers.yaml"), text);
  }

  addServers(count: number, options: Omit<NodeOptions, "name"> = {}): Promise<GridNode[]> {
    return Promise.all(Array.from({ length: count }, () => this.addServer(options)));
  }

  /** A server has no web port unless `flags` gives it one. */
  async addServer(options: NodeOptions = {}): Promise<GridNode> {
    const server = this.#declare(this.servers, "server", options);
    const printed = await this.#create(server, options, [
      "create-node",
      `--nickname=${server.name}`,
      ...this.#addressFlags(),
      "--webport=none",
    ]);
    if (options.by !== "python" && printed) this.#printedEntries.set(server, printed);
    if (options.start !== false) await server.start();
    return server;
  }

  async addGateway(options: GatewayOptions = {}): Promise<GridNode> {
    const { introducers, servers = introducers ? [] : [...this.servers], shares = {} } = options;
    const gateway = this.#declare(this.gateways, "gateway", options);
    await this.#create(gateway, options, [
      "create-client",
      `--nickname=${gateway.name}`,
      `--webport=tcp:${this.ports.take()}:interface=${LOOPBACK}`,
      ...Object.entries(shares).map(([name, count]) => `--shares-${name}=${count}`),
    ]);
    if (servers.length > 0) {
      await Deno.writeTextFile(gateway.path("private/servers.yaml"), this.serversYaml(servers));
    }
    if (options.start !== false) {
      await gateway.start();
      const isKnown = (server: GridNode) =>
        servers.includes(server) ||
        this.#introducersOf.get(server)?.some((one) => one.running && introducers?.includes(one));
      const expected = [...new Set([...servers, ...this.servers])].filter(isKnown);
      await gateway.waitForServers(expected.filter((server) => server.running).length);
    }
    return gateway;
  }

  /** The text of private/servers.yaml. A server that Python created must have run once. */
  serversYaml(servers: readonly GridNode[] = this.servers): string {
    return `storage:\n${servers.map((server) => this.#entryOf(server)).join("")}`;
  }

  /** The server's key in servers.yaml, `v0-...`. */
  serverId(server: GridNode): string {
    return Object.keys(parse(this.#entryOf(server)))[0];
  }

  /** The end of every node's log, for a failure message. */
  logs(): string {
    return this.nodes.filter((node) => node.started).map((node) => {
      const state = node.running ? "running" : "stopped";
      return `--- ${node.name} (${node.runBy}, ${state})\n${node.daemon.logTail()}`;
    }).join("\n");
  }

  /** Lets the folder and the running nodes outlive this process. Do not dispose of it afterwards. */
  async release(): Promise<void> {
    const running = this.nodes.filter((node) => node.running);
    await Promise.all([this.#scratch.release(), ...running.map((node) => node.daemon.release())]);
    this.ports[Symbol.dispose]();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.retire()));
    // A creation that is still writing would bring the folder back.
    await Promise.allSettled(this.#creations);
    this.ports[Symbol.dispose]();
    await this.#scratch[Symbol.asyncDispose]();
  }

  #addressFlags(): string[] {
    const port = this.ports.take();
    return [`--port=tcp:${port}:interface=${LOOPBACK}`, `--location=tcp:${LOOPBACK}:${port}`];
  }

  #declare(kin: GridNode[], role: string, options: NodeOptions): GridNode {
    const { name = `${role}${kin.length + 1}`, by = "ours", runBy = by, env = {} } = options;
    const node = new GridNode(this.path(name), { runBy, env });
    kin.push(node);
    return node;
  }

  async #create(node: GridNode, options: NodeOptions, args: string[]): Promise<string> {
    const { by = "ours", flags = [], settings, introducers } = options;
    const creation = tahoeOf(by).then((tahoe) =>
      runOk([...tahoe, ...args, ...flags, node.directory])
    );
    this.#creations.push(creation);
    const { text } = await creation;
    if (settings) await node.configure(settings);
    if (introducers) await this.setIntroducers(node, introducers);
    return text;
  }

  #entryOf(server: GridNode): string {
    // Written afresh, so that entries from both sources have the same indentation.
    const printed = this.#printedEntries.get(server);
    const entry = printed === undefined ? derivedEntry(server) : parse(printed);
    return stringify(entry, { lineWidth: 0 }).replace(/^(?=.)/gm, "  ");
  }
}

function derivedEntry(server: GridNode): unknown {
  const furl = server.read("private/storage.furl");
  const { hints, swissnum } = parseFurl(furl);
  const [pem] = /-+BEGIN CERTIFICATE[^]+?END CERTIFICATE-+/.exec(server.read("private/node.pem"))!;
  const { keyHash } = parseSelfSigned(new X509Certificate(pem).raw);
  const locations = hints.flatMap((hint) => parseHint(hint) ?? []);
  const ann = {
    nickname: server.name,
    "anonymous-storage-FURL": furl,
    "anonymous-storage-NURLs": locations.map((location) =>
      formatNurl({ keyHash, location, swissnum })
    ),
    "permutation-seed-base32": server.read("permutation-seed"),
  };
  return { [server.read("node.pubkey").replace(/^pub-/, "")]: { ann } };
}
