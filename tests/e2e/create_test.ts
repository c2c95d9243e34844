import assert from "node:assert/strict";
import { loadIdentity, ownServerEntry } from "../../config/identity/identity.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { formatFurl } from "../../core/addresses.ts";
import { FURL, SWISSNUM } from "../config/support.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { gridTest } from "../support/grid.ts";

const namesIn = (path) => [...Deno.readDirSync(path)].map(({ name }) => name).sort();

Deno.test("creating nodes", async (t) => {
  await using scratch = new Scratch();
  const create = (...args) => tahoe(args, { cwd: scratch.folder });
  const configOf = async (name) => (await loadNodeConfig(scratch.path(name))).config;

  await t.step("a mistake is explained, and leaves nothing behind", async () => {
    const mistakes = [
      [["create-node"], /requires --hostname/],
      [["create-node", "--port=tcp:1"], /--port must be used with --location/],
      [["create-node", "--hostname=a", "--port=1", "--location=a:1"], /--hostname cannot be used/],
      [["create-node", "--listen=none"], /has to listen/],
      [["create-node", "--listen=udp"], /--listen has to be/],
      [["create-node", "--port=0", "--location=a"], /--port: .*port 0[^]*--location: .*"a"/],
      [["create-client", "--shares-total=5"], /--shares-total: .*shares.happy \(7 by default\)/],
      [["create-client", "-n", "a\n[helper]\nenabled = true"], /--nickname cannot hold a line/],
      [["create-client", "-i", FURL.replace("@", "")], /--introducer: .*not a FURL/],
      [["create-client", "-C", "other"], /cannot both be used/],
    ];
    await Promise.all(mistakes.map(async ([args, message]) => {
      const { code, text, stderr } = await create(...args, "node");
      assert.match(stderr, message);
      assert.deepEqual([code, text, stderr.includes(SWISSNUM)], [1, "", false]);
    }));
    assert.match((await create("create-client", "no/node")).stderr, /\/no does not exist/);
    assert.deepEqual(namesIn(scratch.folder), []);
  });

  await t.step("a gateway takes its flags, in a directory that has only lost+found", async () => {
    Deno.mkdirSync(scratch.path("gateway/lost+found"), { recursive: true });
    const args = ["-d", "gateway", "create-client", "-n", "5%", "-i", FURL];
    const { code, text, stderr } = await create(...args);
    assert.deepEqual([code, text], [0, ""]);
    assert.match(stderr, /`tahoe run '.*\/gateway'`/);
    const { nickname, introducers, web, tub, storage } = await configOf("gateway");
    assert.deepEqual([nickname, formatFurl(introducers[0].furl)], ["5%", FURL]);
    assert.deepEqual([web.listen.port, tub, storage], [3456, undefined, undefined]);
    assert(!Deno.readTextFileSync(scratch.path("gateway/tahoe.cfg")).includes(SWISSNUM));
    assert.equal(Deno.statSync(scratch.path("gateway/private")).mode & 0o777, 0o700);
    assert.deepEqual(namesIn(scratch.path("gateway")), [
      "lost+found",
      "my_nodeid",
      "node.pubkey",
      "private",
      "tahoe-client.tac",
      "tahoe.cfg",
    ]);
  });

  await t.step("of two creations at once, one wins and prints its own entry", async () => {
    const args = ["create-node", "--hostname=s1.example", "--storage-dir=/mnt/shares", "server"];
    const outcomes = await Promise.all([create(...args), create(...args)]);
    const [winner, loser] = outcomes.toSorted((a, b) => a.code - b.code);
    assert.deepEqual([winner.code, loser.code, loser.text], [0, 1, ""]);
    assert.match(loser.stderr, /it is not empty/);
    assert.deepEqual(namesIn(scratch.folder), ["gateway", "server"]);

    const config = await configOf("server");
    assert.deepEqual(config.tub.hints, [`tcp:s1.example:${config.tub.listen[0].port}`]);
    assert.equal(config.storage.directory, "/mnt/shares");
    Deno.writeTextFileSync(
      scratch.path("gateway/private/servers.yaml"),
      `storage:\n${winner.text}`,
    );
    assert.deepEqual((await configOf("gateway")).staticServers, [
      ownServerEntry(config, await loadIdentity(config)),
    ]);
  });
});

gridTest("node directories pass between Python and us", async (grid, step) => {
  const IDENTITY = ["node.pem", "node.privkey", "storage.furl", "secret", "convergence"]
    .map((name) => `private/${name}`).concat("node.pubkey", "my_nodeid", "permutation-seed");
  const identityOf = (node) => IDENTITY.map((name) => node.read(name));

  const [ours, theirs] = await Promise.all([
    grid.addServer({ runBy: "python", start: false, name: "50% é" }),
    grid.addServer({ by: "python" }),
  ]);

  await step("Python runs what we made, with the same identity", async () => {
    const before = identityOf(ours);
    // These follow from the keys, so Python has to arrive at the same.
    for (const name of IDENTITY.slice(-3)) Deno.removeSync(ours.path(name));
    await ours.start();
    assert.deepEqual(identityOf(ours), before);

    const shares = { needed: 1, happy: 1, total: 1 };
    const gateway = await grid.addGateway({ runBy: "python", servers: [ours], shares });
    const data = "x".repeat(1000);
    const cap = await (await gateway.fetch("uri", { method: "PUT", body: data })).text();
    assert.equal(await (await gateway.fetch(`uri/${cap}`)).text(), data);
    assert.equal((await ours.shareFiles()).length, 1);
  });

  await step("we load what Python made, and change none of it", async () => {
    await theirs.stop();
    const before = identityOf(theirs);
    const { config, diagnostics } = await loadNodeConfig(theirs.directory);
    assert.deepEqual(diagnostics, []);
    const identity = await loadIdentity(config);
    assert.deepEqual(identityOf(theirs), before);
    assert.equal(identity.certificate.version, 1);
    Deno.writeTextFileSync(theirs.path("private/servers.yaml"), grid.serversYaml([theirs]));
    assert.deepEqual((await loadNodeConfig(theirs.directory)).config.staticServers, [
      ownServerEntry(config, identity),
    ]);
  });
});
