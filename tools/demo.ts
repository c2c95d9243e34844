// `deno task demo [FILE] [--keep]`: a real grid loses 7 of its 10 servers and still has the file.

import { createHash, randomBytes } from "node:crypto";
import { basename, resolve } from "node:path";
import { messageOf } from "../base/errors.ts";
import { Grid } from "./grid/grid.ts";
import { tahoeOf } from "./grid/implementations.ts";
import type { GridNode } from "./grid/node.ts";

const SHARES = { needed: 3, happy: 7, total: 10 };
const GENERATED_SIZE = 8 * 2 ** 20;
const USAGE = "usage: deno task demo [FILE] [--keep]";
const SIGNAL_EXIT_CODES = { SIGINT: 130, SIGTERM: 143 } as const;

/** Set once a signal has come. The failures that stopping the nodes causes are not news. */
let interruption: Promise<never> | undefined;

async function step<T>(title: string, action: () => Promise<T>): Promise<T> {
  await interruption;
  console.log(`\n%c${title}`, "font-weight: bold");
  return await action().finally(() => interruption);
}

function note(text: string): void {
  console.log(`  ${text}`);
}

async function timed<T>(action: Promise<T>): Promise<[T, string]> {
  const started = performance.now();
  return [await action, `${((performance.now() - started) / 1000).toFixed(2)} s`];
}

function shellWord(text: string): string {
  return /^[\w./:=@-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of (await Deno.open(path)).readable) hash.update(chunk);
  return hash.digest("hex");
}

async function startNodes(grid: Grid): Promise<GridNode> {
  const introducers = [await grid.addIntroducer({ name: "introducer" })];
  await grid.addServers(SHARES.total, { introducers });
  const gateway = await grid.addGateway({ name: "gateway", shares: SHARES, introducers });
  note(`in ${grid.path()}`);
  note(
    `the gateway is at ${gateway.url}, and was introduced to ${await gateway
      .connectedServers()} servers`,
  );
  return gateway;
}

async function store(grid: Grid, gateway: GridNode, file: string): Promise<string> {
  const [{ text }, time] = await timed(gateway.cliOk(["put", file], { timeout: Infinity }));
  const cap = text.trim();
  note(`${(await Deno.stat(file)).size.toLocaleString("en")} bytes in ${time}`);
  const shares = await Promise.all(grid.servers.map((server) => server.shareFiles()));
  const holders = shares.filter((files) => files.length > 0).length;
  note(
    holders === 0
      ? "a file this small fits in its cap and needs no server; try one over 55 bytes"
      : `encrypted into ${shares.flat().length} shares on ${holders} servers; any ${SHARES.needed} rebuild it`,
  );
  note(`its cap, which both finds and decrypts it: ${cap}`);
  return cap;
}

async function fetchAndCompare(
  gateway: GridNode,
  cap: string,
  file: string,
  copy: string,
): Promise<void> {
  const [, time] = await timed(gateway.cliOk(["get", cap, copy], { timeout: Infinity }));
  const [stored, fetched] = await Promise.all([digestOf(file), digestOf(copy)]);
  if (stored !== fetched) throw new Error("the fetched file differs from the stored one");
  note(`fetched in ${time}, and identical: SHA-256 ${fetched}`);
  await Deno.remove(copy);
}

async function leaveRunning(grid: Grid, gateway: GridNode, cap: string): Promise<void> {
  await Promise.all(grid.servers.filter((server) => !server.running).map((node) => node.start()));
  await gateway.waitForServers(SHARES.total);
  await grid.release();
  const tahoe = [...await tahoeOf("ours"), "-d", gateway.directory].map(shellWord).join(" ");
  const pids = grid.nodes.map((node) => node.daemon.pid).join(" ");
  note(`store:  ${tahoe} put FILE`);
  note(`fetch:  ${tahoe} get ${cap} copy`);
  note(`status: curl '${gateway.url}?t=json'`);
  const furlFile = shellWord(grid.introducers[0].path("private/introducer.furl"));
  note(`join:   give \`create-client\` or \`create-node\` --introducer="$(cat ${furlFile})"`);
  note(`logs:   ${shellWord(grid.path())}/*.log`);
  note(`stop:   kill ${pids}; sleep 2; rm -r ${shellWord(grid.path())}`);
}

async function demonstrate(grid: Grid, given: string | undefined, keep: boolean): Promise<void> {
  await step("Building tahoe", async () => note((await tahoeOf("ours")).join(" ")));
  const gateway = await step(
    `Starting an introducer, ${SHARES.total} storage servers and a gateway on loopback`,
    () => startNodes(grid),
  );

  const file = given ?? grid.path("random.bin");
  if (!given) await Deno.writeFile(file, randomBytes(GENERATED_SIZE));
  const cap = await step(`Storing ${basename(file)}`, () => store(grid, gateway, file));

  const doomed = grid.servers.slice(SHARES.needed);
  await step(`Stopping ${doomed.length} of the ${SHARES.total} servers`, async () => {
    await Promise.all(doomed.map((server) => server.stop()));
    const survivors = grid.servers.filter((server) => server.running);
    note(`still running: ${survivors.map((server) => server.name).join(", ")}`);
  });
  await step("Fetching the file", () => fetchAndCompare(gateway, cap, file, grid.path("fetched")));

  if (keep) {
    await step(
      "Restarting those servers and leaving the grid running",
      () => leaveRunning(grid, gateway, cap),
    );
  } else {
    await step("Cleaning up", () => grid[Symbol.asyncDispose]());
    note("`deno task demo --keep` leaves a grid running for you to try");
  }
}

async function parseCommandLine(): Promise<{ file?: string; keep: boolean }> {
  const keep = Deno.args.includes("--keep");
  const [name, ...extra] = Deno.args.filter((arg) => arg !== "--keep");
  if (extra.length > 0 || name?.startsWith("-")) throw new Error(USAGE);
  if (name === undefined) return { keep };
  // A task runs at the root of the checkout, wherever it was typed.
  const file = resolve(Deno.env.get("INIT_CWD") ?? ".", name);
  const info = await Deno.stat(file).catch((error) => {
    throw new Error(`cannot read ${name}: ${messageOf(error)}`);
  });
  if (!info.isFile) throw new Error(`${name} is not a file`);
  return { file, keep };
}

const grid = new Grid();
for (const [signal, code] of Object.entries(SIGNAL_EXIT_CODES)) {
  Deno.addSignalListener(signal as Deno.Signal, () => {
    interruption ??= grid[Symbol.asyncDispose]().then(() => {
      console.error("\nInterrupted; the nodes are stopped and their folder is removed.");
      Deno.exit(code);
    });
  });
}
try {
  const { file, keep } = await parseCommandLine();
  await demonstrate(grid, file, keep);
} catch (error) {
  await interruption;
  console.error(`demo: ${messageOf(error)}\n${grid.logs()}`.trimEnd());
  await grid[Symbol.asyncDispose]();
  Deno.exit(1);
}
