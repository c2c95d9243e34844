import assert from "node:assert/strict";
import { GridNode } from "../../tools/grid/node.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { LOOPBACK, Ports, runOk } from "../support/grid.ts";

Deno.test("a declared directory outlives its gateway", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  await using running = new AsyncDisposableStack();
  const cwd = scratch.folder;
  const config = async (command, ...args) => {
    const outcome = await tahoe(["config", command, "grid.yaml", ...args], { cwd });
    assert.equal(outcome.code, 0, outcome.text + outcome.stderr);
    return outcome.text + outcome.stderr;
  };
  const nodes = ["intro", "s1", "s2", "s3", "office", "twin", "kiosk"].map((name) =>
    running.adopt(
      new GridNode(scratch.path("build", name), { runBy: "ours", env: {} }),
      (node) => node.retire(),
    )
  );
  const [intro, s1, s2, s3, office, twin, kiosk] = nodes;
  const servers = [s1, s2, s3];
  await runOk(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "ann"], { cwd });
  const address = () => `{ host: ${LOOPBACK}, port: ${ports.take()} }`;
  const local = (port = ports.take()) => `"tcp:${port}:interface=${LOOPBACK}"`;
  const sftpPort = ports.take();
  Deno.writeTextFileSync(
    scratch.path("grid.yaml"),
    `version: 1
directories: [work, home]
defaults:
  all: { client: { shares.needed: 2, shares.happy: 3, shares.total: 3 } }
  gateways: { aliases: { tahoe: { directory: work } } }
introducers: { intro: ${address()} }
servers: { s1: ${address()}, s2: ${address()}, s3: ${address()} }
gateways:
  office:
    node: { web.port: ${local()} }
    sftpd: { enabled: true, port: ${local(sftpPort)} }
    sftp_accounts:
      ann: { key: ${
      Deno.readTextFileSync(scratch.path("ann.pub")).trim()
    }, root: { directory: home } }
  twin: { node: { web.port: ${local()} } }
  kiosk:
    node: { web.port: ${local()} }
    aliases: { tahoe: { directory: work, read_only: true } }
    upkeep: { enabled: true }
`,
  );
  const sftp = async (commands) => {
    const options = [
      "StrictHostKeyChecking=no",
      "UserKnownHostsFile=/dev/null",
      "IdentityAgent=none",
    ];
    const argv = ["sftp", "-F", "/dev/null", "-b", "-", "-i", "ann", "-P", String(sftpPort)];
    await runOk([...argv, ...options.map((o) => `-o${o}`), `ann@${LOOPBACK}`], {
      cwd,
      stdin: commands,
    });
  };
  const stored = new Map();
  const put = async (gateway, path) => {
    const stdin = seededBytes(path, 5000);
    await gateway.cliOk(["put", "-", `tahoe:${path}`], { stdin, by: "ours" });
    stored.set(path, stdin);
  };
  const readsAll = (gateway) =>
    Promise.all([...stored].map(async ([path, bytes]) => {
      assert.deepEqual(
        (await gateway.cliOk(["get", `tahoe:${path}`], { by: "ours" })).stdout,
        bytes,
      );
    }));
  const fails = async (gateway, args, message) => {
    const { code, stderr } = await gateway.cli(args, { stdin: "x" });
    assert.notEqual(code, 0);
    assert.match(stderr, message);
  };
  const rebuild = async (gateway) => {
    await gateway.stop();
    Deno.removeSync(gateway.directory, { recursive: true });
    await config("compile", "--out", "build", "--node", gateway.name);
    await gateway.start();
  };

  await t.step("is compiled with no grid, and is not lost for being unused", async () => {
    assert.match(await config("check"), /^note: .*never free their space\n0 errors, 0 warnings/m);
    assert.match(await config("secrets"), /Made a key for the directory work/);
    await config("compile", "--out", "build");
    await intro.start();
    await Promise.all(nodes.slice(1).map((node) => node.start()));
    const lastRound = async () => (await (await kiosk.fetch("upkeep?t=json")).json())["last-round"];
    await kiosk.daemon.waitFor("a round", lastRound);
    const { lost, problems } = await lastRound();
    assert.deepEqual({ lost, problems }, { lost: 0, problems: [] });
    await fails(kiosk, ["ls", "tahoe:"], /"work" has not been created yet/);
  });

  await t.step("is created by two gateways at once, or over SFTP", async () => {
    await Promise.all([put(office, "a/b/one"), put(twin, "two"), sftp("put ann.pub note\n")]);
    await readsAll(kiosk);
    await fails(kiosk, ["put", "-", "tahoe:three"], /read-only/);
  });

  await t.step("is read and written by Python, from the compiled directory", async () => {
    await twin.restart({ runBy: "python" });
    await twin.waitForServers(3);
    const stdin = seededBytes("python", 5000);
    await Promise.all([readsAll(twin), twin.cliOk(["put", "-", "tahoe:by-python"], { stdin })]);
    stored.set("by-python", stdin);
    await twin.stop();
  });

  await t.step("is read through a gateway that is compiled anew, with a server down", async () => {
    await s3.stop();
    await rebuild(office);
    await Promise.all([readsAll(office), sftp("get note copy\n")]);
    assert.deepEqual(
      Deno.readFileSync(scratch.path("copy")),
      Deno.readFileSync(scratch.path("ann.pub")),
    );
  });

  await t.step("is lost, and not empty, when every server has been emptied", async () => {
    await Promise.all([s1, s2, office, kiosk].map((node) => node.stop()));
    for (const server of servers) Deno.removeSync(server.path("storage"), { recursive: true });
    await Promise.all([...servers, office].map((node) => node.start()));
    await office.waitForServers(3);
    await fails(office, ["ls", "tahoe:"], /"work" has existed/);
    for (const node of nodes) assert.doesNotMatch(node.daemon.log(), /URI:DIR2(-RO)?:[a-z2-7]{26}/);
  });
});
