import assert from "node:assert/strict";
import { GridNode } from "../../tools/grid/node.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";

const ZONES = { amsterdam: ["a1", "a2", "a3", "a4"], berlin: ["b1", "b2"], oslo: ["o1"] };
/** With one share for each server, these would go with Amsterdam more often than not. */
const SHARES = "shares.needed: 2, shares.happy: 3, shares.total: 4";

Deno.test("a grid of three uneven zones", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using running = new AsyncDisposableStack();
  const config = async (...args) => {
    const outcome = await tahoe(["config", ...args], { cwd: scratch.folder });
    assert.equal(outcome.code, 0, outcome.text + outcome.stderr);
    return outcome.text;
  };
  const nodeAt = (folder, name, runBy = "ours") =>
    running.adopt(new GridNode(scratch.path(folder, name), { runBy, env: {} }), (n) => n.retire());
  const web = () => `node: { web.port: "tcp:${ports.take()}:interface=${LOOPBACK}" }`;
  const lines = Object.entries(ZONES).flatMap(([zone, names]) =>
    names.map((name) => `  ${name}: { host: ${LOOPBACK}, port: ${ports.take()}, zone: ${zone} }`)
  );
  Deno.writeTextFileSync(
    scratch.path("grid.yaml"),
    `version: 1
directories: [work]
servers:
${lines.join("\n")}
gateways:
  office:
    ${web()}
    client: { ${SHARES}, shares.survive_zones: 1 }
    aliases: { tahoe: { directory: work } }
    upkeep: { enabled: true }
  python:
    ${web()}
    aliases: { tahoe: { directory: work, read_only: true } }
`,
  );
  assert.match(await config("check", "grid.yaml"), /1 zone can be lost[^]*any 1 zone down/);
  await config("compile", "grid.yaml", "--out", "build");
  const servers = new Map(
    Object.values(ZONES).flat().map((n) => [n, nodeAt("build", n, n === "o1" ? "python" : "ours")]),
  );
  const office = nodeAt("build", "office");
  await Promise.all([...servers.values()].map((node) => node.start()));
  await office.start();
  await office.waitForServers(7);

  const stored = new Map();
  const store = async (path, ...flags) => {
    stored.set(path, seededBytes(path, stored.size % 3 ? 3000 : 150_000));
    await office.cliOk(["put", ...flags, "-", `tahoe:${path}`], { stdin: stored.get(path) });
  };
  const readAll = async (gateway) => {
    const root = /^tahoe: *(\S+)/m.exec(gateway.read("private/aliases"))[1];
    for (const [path, content] of stored) {
      assert.deepEqual(await (await gateway.fetch(`uri/${root}/${path}`)).bytes(), content, path);
    }
  };
  const statusOf = async (...args) => (await office.cli(args)).code;

  const isStored = await t.step("stores a tree", async () => {
    for (let i = 0; i < 9; i++) await store(`d${i % 3}/f${i}`);
    await store("sdmf", "--format=sdmf");
    await store("d0/mdmf", "--format=mdmf");
    assert.equal(await statusOf("health", "--refresh"), 0);
  });

  if (!isStored) return;

  for (const [zone, names] of Object.entries(ZONES)) {
    await t.step(`reads and writes without ${zone}`, async () => {
      await Promise.all(names.map((name) => servers.get(name).kill()));
      assert.equal(await statusOf("health"), 2);
      await store(`without-${zone}`);
      await readAll(office);
      await Promise.all(names.map((name) => servers.get(name).start()));
      await office.cliOk(["deep-check", "--repair", "--strict", "tahoe:"]);
      await office.waitForServers(7);
    });
  }

  await t.step("is read by Python's gateway", async () => {
    const python = nodeAt("build", "python", "python");
    await python.start();
    await python.waitForServers(7);
    await readAll(python);
    await python.stop();
  });

  await t.step(
    "is read through a new gateway from the repo, after a fire in Amsterdam",
    async () => {
      await Promise.all(
        [office, ...ZONES.amsterdam.map((n) => servers.get(n))].map((n) => n.kill()),
      );
      await Deno.remove(office.directory, { recursive: true });
      await config("compile", "grid.yaml", "--node", "office", "--out", "again");
      const successor = nodeAt("again", "office");
      await successor.start();
      await readAll(successor);

      await servers.get("o1").kill();
      const { code, stderr } = await successor.cli(["put", "-"], {
        stdin: seededBytes("late", 100),
      });
      assert.equal(code, 1, stderr);
    },
  );
});
