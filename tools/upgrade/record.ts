// Runs a small grid under a released executable, and keeps all that it wrote for tests/upgrade/.
// Usage: deno run -A tools/upgrade/record.ts EXECUTABLE NAME

import assert from "node:assert/strict";
import { hash, randomBytes } from "node:crypto";
import { basename, dirname, join, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { generateX25519Identity, identityToRecipient } from "age-encryption";
import { stringify } from "yaml";
import {
  HOST_KEY_FILE,
  HOST_PUBLIC_KEY_FILE,
  hostKeyFilesOf,
} from "../../config/identity/ssh_host_key.ts";
import { unlessMissing } from "../../base/errors.ts";
import { filesUnder } from "../checkout.ts";
import { Grid } from "../grid/grid.ts";
import type { GridNode } from "../grid/node.ts";
import { LOOPBACK } from "../grid/ports.ts";
import { runOk } from "../grid/process.ts";
import { rewrapInVersion1 } from "./old_containers.ts";
import { type Facts, pack, RECORDED_FOLDER, RECORDINGS, SERVERS } from "./recording.ts";
import type { ShareOnServer } from "./recording.ts";

if (Deno.args.length !== 2) {
  console.error("usage: record.ts EXECUTABLE NAME");
  Deno.exit(2);
}
const executable = resolve(Deno.args[0]) as `/${string}`;

await using grid = new Grid();
const intro = grid.adopt(grid.introducers, "intro", executable);
const servers = SERVERS.map((name) => grid.adopt(grid.servers, name, executable));
const gateway = grid.adopt(grid.gateways, "gateway", executable);
const attic = servers[3];
const ports: number[] = [];
const digests: Record<string, string> = {};
const declared = declareGrid();

try {
  await install();
  await store();
  const quarantined = await ageShares();
  await leaveDrainUnfinished();
  const upkeep = await leaveRoundOpen();
  await Promise.all(grid.nodes.map((node) => node.stop()));
  await config(["compile", "grid.yaml", "--out", "compiled", "--age-identity", "age.key"]);
  await save({ endedAt: Date.now(), ports, digests, quarantined, ...upkeep });
} catch (error) {
  console.error(grid.logs());
  throw error;
}

function declareGrid() {
  const port = (): number => ports[ports.push(grid.ports.take()) - 1];
  const listener = (): string => `tcp:${port()}:interface=${LOOPBACK}`;
  const node = () => ({ host: LOOPBACK, port: port(), node: { "web.port": listener() } });
  // On, so that /storage shows the time that it has seen go by. No lease is that old.
  const storage = {
    "expire.enabled": true,
    "expire.mode": "cutoff-date",
    "expire.cutoff_date": "2001-01-01",
  };
  const own: Record<string, unknown> = {
    node: { "web.port": listener() },
    static_servers: ["attic"],
    client: { "shares._max_immutable_segment_size_for_testing": 4096 },
  };
  return {
    sftpPort: listener(),
    file: {
      version: 1,
      age_recipients: undefined as string[] | undefined,
      defaults: {
        all: { client: { "shares.needed": 2, "shares.happy": 3, "shares.total": 3 } },
        servers: { storage },
      },
      introducers: { intro: node() },
      servers: Object.fromEntries(SERVERS.map((name) => [name, node()])),
      gateways: { gateway: own },
    },
  };
}

async function config(args: string[], stdin?: string): Promise<void> {
  await Deno.writeTextFile(grid.path("grid.yaml"), stringify(declared.file));
  await runOk([executable, "config", ...args], { cwd: grid.path(), stdin });
}

function apply({ name }: GridNode): Promise<void> {
  return config(["apply", "grid.yaml", "--node", name, name, "--age-identity", "age.key"]);
}

async function restartGatewayWith(lines: Record<string, unknown>): Promise<void> {
  await gateway.stop();
  Object.assign(declared.file.gateways.gateway, lines);
  await apply(gateway);
  await gateway.start();
  await gateway.waitForServers(servers.filter((server) => server.running).length);
}

async function tahoe(...args: string[]): Promise<string> {
  return (await gateway.cliOk(args)).text.trim();
}

async function put(path: string, size: number, ...flags: string[]): Promise<string> {
  const stdin = randomBytes(size);
  digests[path] = hash("sha256", stdin);
  return (await gateway.cliOk(["put", ...flags, "-", path], { stdin })).text.trim();
}

async function describe(path: string): Promise<{ ro_uri: string; rw_uri?: string }> {
  return JSON.parse(await tahoe("ls", "--json", path))[1];
}

async function sharesOf(path: string): Promise<(ShareOnServer & { file: string })[]> {
  const caps = await describe(path);
  const cap = caps.rw_uri ?? caps.ro_uri;
  const storageIndex = JSON.parse(await tahoe("check", "--raw", cap))["storage-index"];
  const held = await Promise.all(
    servers.map(async (server) =>
      (await server.shareFiles()).filter((file) => file.includes(storageIndex)).map((file) => (
        { cap, server: server.name, storageIndex, shareNumber: Number(basename(file)), file }
      ))
    ),
  );
  return held.flat();
}

/** Never the share on attic, which is away during the open round. */
async function damage(path: string): Promise<ShareOnServer> {
  const [{ file, ...share }] = await sharesOf(path);
  await tahoe("debug", "corrupt-share", file);
  return share;
}

/** The identities are in the clear, and what is stored after them is encrypted. */
async function install(): Promise<void> {
  await config(["secrets", "grid.yaml"]);
  const key = await generateX25519Identity();
  await Deno.writeTextFile(grid.path("age.key"), `${key}\n`, { mode: 0o600 });
  declared.file.age_recipients = [await identityToRecipient(key)];
  for (const node of grid.nodes) await apply(node);
  await intro.start();
  await Promise.all([...servers, gateway].map((node) => node.start()));
  await gateway.waitForServers(servers.length);
}

async function store(): Promise<void> {
  for (const alias of ["tahoe", "moving", "untended"]) await tahoe("create-alias", alias);
  await put("tahoe:segments", 14_000);
  await restartGatewayWith({ client: undefined });
  await put("tahoe:literal", 40);
  await put("tahoe:sdmf", 900, "--format=SDMF");
  await put("tahoe:mdmf", 132_000, "--format=MDMF");
  await tahoe("mkdir", "--format=MDMF", "tahoe:mdmf-directory");
  await put("tahoe:mdmf-directory/caf\u00e9", 300);
  await put("tahoe:version-1/immutable", 700);
  await put("tahoe:version-1/mutable", 500, "--format=SDMF");
  await put("tahoe:corrupt", 800);
  await put("untended:corrupt", 600, "--format=SDMF");
  await tahoe("ln", (await describe("untended:corrupt")).ro_uri, "tahoe:read-only");
  await put("untended:quarantined", 1000);
  for (const name of ["a", "b", "blacklisted"]) await put(`moving:${name}`, 400);

  await Deno.mkdir(grid.path("tree/folder"), { recursive: true });
  for (const [name, size] of Object.entries({ a: 2000, tiny: 10, "folder/b": 300 })) {
    const content = randomBytes(size);
    await Deno.writeFile(grid.path("tree", name), content);
    digests[`tahoe:backups/Latest/${name}`] = hash("sha256", content);
    await tahoe("backup", grid.path("tree"), "tahoe:backups");
  }
}

/** Leaves containers of version 1, and a whole cycle of each crawler, with one share quarantined. */
async function ageShares(): Promise<ShareOnServer> {
  const quarantined = await damage("untended:quarantined");
  const old = [];
  for (const name of ["", "/immutable", "/mutable"]) {
    old.push(...await sharesOf(`tahoe:version-1${name}`));
  }
  await Promise.all(servers.map((server) => server.stop()));
  for (const { file, cap, server } of old) {
    await rewrapInVersion1(file, { cap, server: servers[SERVERS.indexOf(server)], gateway });
  }
  await Promise.all(servers.map(async (server) => {
    const states = ["census.json", "scrub.json"].map((name) => server.path("storage", name));
    for (const state of states) await Deno.remove(state).catch(unlessMissing);
    await server.start();
    await server.daemon.waitFor("both crawlers to finish", async () => {
      const files = await filesUnder(server.path("storage"));
      return states.every((state) => files.includes(state));
    });
  }));
  await gateway.waitForServers(servers.length);
  return quarantined;
}

async function leaveDrainUnfinished(): Promise<void> {
  const [{ storageIndex }] = await sharesOf("moving:blacklisted");
  await Deno.writeTextFile(gateway.path("access.blacklist"), `${storageIndex} on hold\n`);
  await restartGatewayWith({});
  const { code, text, stderr } = await gateway.cli(["drain", "attic", "moving:"]);
  assert.equal(code, 2, text + stderr);
  assert.match(text, /^verified: 3 objects/m);
}

async function leaveRoundOpen(): Promise<Pick<Facts, "corrupt" | "openRoundStarted">> {
  const corrupt = {
    immutable: await damage("tahoe:corrupt"),
    mutable: await damage("untended:corrupt"),
  };
  const status = async () => await (await gateway.fetch("upkeep?t=json")).json();
  await restartGatewayWith({
    upkeep: { enabled: true, aliases: "tahoe", verify_interval: "1 day" },
  });
  await gateway.daemon.waitFor("a whole round", async () => (await status())["last-round"]);

  // From here on nothing is verified, so only the journal knows of the damage.
  const upkeep = { enabled: true, aliases: "tahoe", verify_interval: 0 };
  const sftp = await sftpAccount();
  await attic.stop();
  await restartGatewayWith({ upkeep: { ...upkeep, interval: "1 second" }, ...sftp });
  await gateway.daemon.waitFor(
    "a round that waits for attic",
    async () => (await status()).phase === "waiting out an outage",
  );
  const round = (await status())["current-round"];
  assert.equal(round["corrupt-shares"], 2);
  await gateway.stop();
  declared.file.gateways.gateway.upkeep = upkeep;
  await apply(gateway);
  return { corrupt, openRoundStarted: round.started };
}

async function sftpAccount(): Promise<Record<string, unknown>> {
  const pair = hostKeyFilesOf(randomBytes(32));
  await Deno.writeTextFile(grid.path("ann.key"), pair.get(HOST_KEY_FILE)!, { mode: 0o600 });
  await config(["secrets", "grid.yaml", "--set", "home"], (await describe("tahoe:")).rw_uri);
  const key = pair.get(HOST_PUBLIC_KEY_FILE)!.trim();
  return {
    sftpd: { enabled: true, port: declared.sftpPort },
    sftp_accounts: { ann: { key, root: { secret: "home" } } },
  };
}

async function save(facts: Facts): Promise<void> {
  const cache = new DatabaseSync(gateway.path("private/backupdb.sqlite"));
  for (const table of ["local_files", "extra_files"]) {
    cache.prepare(`UPDATE ${table} SET path = replace(path, ?, ?)`)
      .run(grid.path(), RECORDED_FOLDER);
  }
  cache.exec("VACUUM");
  cache.close();
  for (const node of grid.nodes) await Deno.remove(`${node.directory}.log`);
  for (const file of await filesUnder(grid.path())) {
    assert(!(await Deno.readTextFile(file)).includes(grid.path()), `${file} names its own place`);
  }
  const target = join(RECORDINGS, `${Deno.args[1]}.json`);
  await Deno.mkdir(dirname(target), { recursive: true });
  const text = JSON.stringify({ facts, entries: pack(grid.path()) }, null, 1);
  await Deno.writeTextFile(target, `${text}\n`, { createNew: true });
  console.log(`wrote ${target}`);
}
