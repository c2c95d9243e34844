import assert from "node:assert/strict";
import { join } from "node:path";
import { randomBytes } from "../../base/bytes.ts";
import { ROOT } from "../../tools/checkout.ts";
import { GridNode } from "../../tools/grid/node.ts";
import { Scratch, tahoe, tahoeOf } from "../support/executable.ts";
import { LOOPBACK, Ports, runOk } from "../support/grid.ts";

Deno.test("the commands of the guide work, and commit no secret", async () => {
  await using scratch = new Scratch();
  const guide = Deno.readTextFileSync(join(ROOT, "docs/guides/ops-repo.md"));
  const blocks = [...guide.matchAll(/^```sh\n([^`]+)/gm)].map(([, commands]) => commands);
  const program = (await tahoeOf("ours")).map((word) => `'${word}'`).join(" ");
  // Only the guide's ~ moves: the executable keeps its cache.
  const script = `tahoe() { HOME='${Deno.env.get("HOME") ?? ""}' ${program} "$@"; }\n`;
  Deno.writeTextFileSync(
    scratch.path(".gitconfig"),
    "[user]\nname = test\nemail = t@example.org\n",
  );
  const options = { cwd: scratch.folder, env: { HOME: scratch.folder } };
  await runOk(["bash", "-euxc", script + blocks.join("")], options);

  const git = async (...args) => (await runOk(["git", "-C", "ops", ...args], options)).text;
  await git("add", ".");
  const identities = ["gateway", "intro", "s1", "s2", "s3", "s4"];
  assert.deepEqual((await git("ls-files")).trim().split("\n"), [
    ...["grid.lock", "grid.schema.json", "grid.yaml", "secrets/.gitignore"],
    ...[
      "secrets/friends.secret.age",
      "secrets/home.directory.age",
      ...identities.map((name) => `secrets/${name}.identity.age`),
    ].sort(),
  ]);
  assert.doesNotMatch(await git("log", "--patch"), /pb:\/\/|PRIVATE KEY|priv-v0|URI:DIR2/);
});

Deno.test("the example grid", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using running = new AsyncDisposableStack();
  const config = async (code, ...args) => {
    const outcome = await tahoe(["config", ...args], { cwd: scratch.folder });
    assert.equal(outcome.code, code, outcome.text + outcome.stderr);
    return outcome.text;
  };
  const nodeNamed = (name) =>
    running.adopt(
      new GridNode(scratch.path("build", name), { runBy: "ours", env: {} }),
      (node) => node.retire(),
    );
  let text = Deno.readTextFileSync(join(ROOT, "examples/grid/grid.yaml"))
    .replace(/\w+\.example\.org/g, LOOPBACK).replace(/\b(8097|8098|3456)\b/g, () => ports.take());
  const declare = (next) => Deno.writeTextFileSync(scratch.path("grid.yaml"), text = next);
  const nodes = ["intro", "s1", "s2", "s3", "office"].map(nodeNamed);
  const [intro, , , s3, office] = nodes;
  const startAll = async (runBy) => {
    await intro.start({ runBy });
    await Promise.all(nodes.slice(1).map((node) => node.start({ runBy })));
    await office.waitForServers(3);
  };
  const stopAll = () => Promise.all(nodes.map((node) => node.stop()));
  const stored = new Map();
  const storeAndFetchAll = async () => {
    const body = randomBytes(50_000);
    const response = await office.fetch("uri", { method: "PUT", body });
    const cap = await response.text();
    assert.equal(response.status, 200, cap);
    for (const [known, bytes] of stored.set(cap, body)) {
      assert.deepEqual(await (await office.fetch(`uri/${known}`)).bytes(), bytes);
    }
  };

  await t.step("compiles, starts, stores and fetches", async () => {
    declare(text);
    await config(0, "compile", "grid.yaml", "--out", "build");
    await startAll("ours");
    await storeAndFetchAll();
    assert.ok((await s3.shareFiles(s3.path("shares-disk"))).length > 0);
    await stopAll();
  });

  await t.step("runs under Python, from the same directories", async () => {
    await startAll("python");
    await storeAndFetchAll();
    await stopAll();
    for (const node of nodes) await config(0, "plan", "grid.yaml", node.directory);
  });

  await t.step("takes a new server, which takes shares", async () => {
    await startAll("ours");
    // No introducer hears of it, so the gateway can learn of it only from apply.
    const line = `  s4: { host: ${LOOPBACK}, port: ${ports.take()}, use_introducers: none }\n`;
    declare(text.replace(/^servers:\n/m, `$&${line}`) + "    static_servers: [s4]\n");
    const s4 = nodeNamed("s4");
    await config(0, "secrets", "grid.yaml");
    await config(2, "plan", "grid.yaml", "--node", "s4", s4.directory);
    await config(0, "apply", "grid.yaml", "--node", "s4", s4.directory);
    await s4.start();
    assert.match(await config(2, "plan", "grid.yaml", office.directory), /s4/);
    await config(0, "apply", "grid.yaml", office.directory);
    await config(0, "plan", "grid.yaml", office.directory);
    await office.waitForServers(4);
    await storeAndFetchAll();
    assert.equal((await s4.shareFiles()).length, 1);
  });
});
