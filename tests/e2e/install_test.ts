// The package as a user gets it. npm fetches its dependencies, or finds them in its cache.

import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { unlessMissing } from "../../base/errors.ts";
import { ROOT } from "../../tools/checkout.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { Daemon, LOOPBACK, Ports, runOk } from "../support/grid.ts";

const CONTENT = seededBytes("install", 100_000);
const INSTALL = ["npm", "install", "--prefer-offline", "--no-audit", "--no-fund"];
const env = { npm_config_update_notifier: "false", DENO_NO_UPDATE_CHECK: "1" };

/** Runs a server and a gateway in `cwd`. `then` runs once the gateway has stopped. */
async function runGrid(program: string, cwd: string, then = async () => {}) {
  using ports = new Ports();
  const tahoe = async (...args) => (await runOk([program, ...args], { cwd })).text;
  const port = ports.take();
  const address = [
    `--port=tcp:${port}:interface=${LOOPBACK}`,
    `--location=tcp:${LOOPBACK}:${port}`,
  ];
  const entry = await tahoe("create-node", ...address, "--webport=none", "server");
  const shares = ["needed", "happy", "total"].map((name) => `--shares-${name}=1`);
  await tahoe("create-client", `--webport=tcp:0:interface=${LOOPBACK}`, ...shares, "gateway");
  await Deno.writeTextFile(join(cwd, "gateway/private/servers.yaml"), `storage:\n${entry}`);
  await Deno.writeFile(join(cwd, "report.pdf"), CONTENT);

  const start = (name) => new Daemon([program, "run", name], join(cwd, `${name}.log`), { cwd });
  await using server = start("server");
  await server.waitFor("the server", () => server.log().includes("client running"));
  await using gateway = start("gateway");
  await tahoe("-d", "gateway", "status", "--wait=60");
  const cap = (await tahoe("-d", "gateway", "put", "report.pdf")).trim();
  assert.match(cap, /^URI:CHK:/);
  assertSameBytes((await runOk([program, "-d", "gateway", "get", cap], { cwd })).stdout, CONTENT);
  assert.equal((await gateway.stop()).code, 0);
  await then();
}

Deno.test("installed from npm's tarball, tahoe runs a grid and the docs' program runs", async () => {
  await using scratch = new Scratch();
  const cwd = scratch.path();
  const { text } = await runOk(["npm", "pack", `--pack-destination=${cwd}`], { cwd: ROOT, env });
  await Deno.writeTextFile(scratch.path("package.json"), "{}");
  await runOk([...INSTALL, `./${text.trim().split("\n").at(-1)}`], { cwd, env });

  await runGrid(scratch.path("node_modules/.bin/tahoe"), cwd, async () => {
    const page = await Deno.readTextFile(join(ROOT, "docs/reference/library.md"));
    await Deno.writeTextFile(scratch.path("store.ts"), /```ts\n([^]*?)```/.exec(page)[1]);
    const { text } = await runOk(["sh", "-c", /```sh\n([^]*?)```/.exec(page)[1]], { cwd, env });
    assert.match(text, /^URI:CHK:\S+\n$/);
    assertSameBytes(await Deno.readFile(scratch.path("copy.pdf")), CONTENT);
  });
});

Deno.test("installed from a git URL, tahoe runs a grid", async () => {
  await using scratch = new Scratch();
  // A repository of the files as they are now, committed or not.
  const repository = scratch.path("repository");
  const listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  for (const file of (await runOk(listing, { cwd: ROOT })).text.split("\0").filter(Boolean)) {
    await Deno.mkdir(dirname(join(repository, file)), { recursive: true });
    await Deno.copyFile(join(ROOT, file), join(repository, file)).catch(unlessMissing);
  }
  const commit =
    "git -c user.name=test -c user.email=test@example.org commit --no-gpg-sign -qm all";
  await runOk(["sh", "-c", `git init -q && git add . && ${commit}`], { cwd: repository });

  const cwd = scratch.path();
  await Deno.writeTextFile(scratch.path("package.json"), "{}");
  await runOk([...INSTALL, `git+file://${repository}`], { cwd, env });
  await runGrid(scratch.path("node_modules/.bin/tahoe"), cwd);
});
