// One node of each implementation is a server, a helper, and the other's gateway. Each holds a
// certificate that the other implementation made, and a third server holds only expired ones.

import assert from "node:assert/strict";
import { formatCertificate, signCertificate } from "../../core/grid_certificate.ts";
import { parseNodeKey, parsePublicKey } from "../../core/node_key.ts";
import { CHUNK_SIZE } from "../../node/files/helper/limits.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { tahoeOf } from "../support/executable.ts";
import { gridTest, LOOPBACK, runOk, waitFor } from "../support/grid.ts";
import { python } from "../support/python.ts";
import { Relay } from "../support/relay.ts";

const PYTHON_MANAGER = `
  import json, datetime
  from click.testing import CliRunner
  from twisted.python.filepath import FilePath
  from allmydata.cli.grid_manager import grid_manager
  from allmydata.grid_manager import load_grid_manager
  from allmydata.util import jsonbytes
  def run(directory, *args):
      outcome = CliRunner().invoke(grid_manager, ["--config", directory, *args], catch_exceptions=False)
      assert outcome.exit_code == 0, outcome.output
      return outcome.output
  run(data["theirs"], "create")
  for name, key in data["keys"].items(): run(data["theirs"], "add", name, key)
  expired = load_grid_manager(FilePath(data["theirs"])).sign("lapsed", datetime.timedelta(hours=-1))
  result = {
      "identity": run(data["theirs"], "public-identity").strip(),
      "valid": run(data["theirs"], "sign", "ours", "30"),
      "expired": jsonbytes.dumps(expired.marshal()),
      "listed": run(data["ours"], "list"),
  }
`;

gridTest("helpers and grid managers, across implementations", async (grid, step) => {
  const introducer = await grid.addIntroducer();
  const add = (name, runBy, flags) =>
    grid.addServer({ name, runBy, flags, introducers: [introducer], start: false });
  const gatewayFlags = () => [
    "--helper",
    `--webport=tcp:${grid.ports.take()}:interface=${LOOPBACK}`,
    ...["--shares-needed=2", "--shares-happy=2", "--shares-total=4"],
  ];
  const [ours, theirs, lapsed] = await Promise.all([
    add("ours", "ours", gatewayFlags()),
    add("theirs", "python", gatewayFlags()),
    add("lapsed", "ours", []),
  ]);
  // Two tubs share one connection, whichever dialled, so both helpers are behind the one relay.
  using relay = new Relay();
  const portOf = (node) => Number(/:(\d+)\/\w+$/.exec(node.read("private/helper.furl"))[1]);
  const tahoe = await tahoeOf("ours");
  const manager = async (name, ...args) =>
    (await runOk([...tahoe, "grid-manager", "--config", grid.path(name), ...args])).text;

  await step("each grid manager reads the other's directory", async () => {
    await manager("m1", "create");
    await manager("m1", "add", "theirs", theirs.read("node.pubkey"));
    const valid = await manager("m1", "sign", "theirs", "30");
    const made = await python(PYTHON_MANAGER, {
      ours: grid.path("m1"),
      theirs: grid.path("m2"),
      keys: { ours: ours.read("node.pubkey"), lapsed: lapsed.read("node.pubkey") },
    });
    assert.match(made.listed, /^theirs: pub-v0-\w+\n +cert 0: valid until /);
    assert.match(await manager("m2", "list"), /\nours: pub-v0-\w+\n +cert 0: valid until /);

    const install = ["admin", "add-grid-manager-cert", "--name=main", "--filename=-"];
    await theirs.cliOk(install, { by: "ours", stdin: valid });
    await ours.cliOk(install, { stdin: made.valid });
    const { private_key } = JSON.parse(Deno.readTextFileSync(grid.path("m1/config.json")));
    const key = parsePublicKey(lapsed.read("node.pubkey"));
    const expired = signCertificate(parseNodeKey(private_key), key, Date.now() - 3_600_000);
    Deno.writeTextFileSync(lapsed.path("a.cert"), formatCertificate(expired));
    Deno.writeTextFileSync(lapsed.path("b.cert"), made.expired);
    await lapsed.configure({
      storage: { grid_management: true },
      grid_manager_certificates: { a: "a.cert", b: "b.cert" },
    });
    const grid_managers = {
      m1: (await manager("m1", "public-identity")).trim(),
      m2: made.identity,
    };
    for (const [node, other] of [[ours, theirs], [theirs, ours]]) {
      const port = grid.ports.take();
      relay.forward(port, portOf(other));
      const furl = other.read("private/helper.furl").replace(/:\d+(?=\/\w+$)/, `:${port}`);
      const client = { "helper.furl": furl };
      await node.configure({ grid_managers, client });
    }
  });

  await Promise.all([theirs.start(), lapsed.start(), ours.start()]);
  await Promise.all([ours.waitForServers(3), theirs.waitForServers(3)]);
  const text = async (node, route, init?) => {
    const response = await node.fetch(route, init);
    const body = await response.text();
    assert(response.ok, body);
    return body;
  };
  const figure = async (node, name) =>
    JSON.parse(await text(node, "helper_status?t=json"))[`chk_upload_helper.${name}`];
  const put = (node, body, query = "") => text(node, `uri${query}`, { method: "PUT", body });
  const get = async (node, cap) => (await node.fetch(`uri/${cap}`)).bytes();
  const shareCounts = () =>
    Promise.all([ours, theirs, lapsed].map(async (node) => (await node.shareFiles()).length));

  let probes = 0;
  const untilHelped = async (gateway, helper) => {
    const before = await figure(helper, "upload_requests");
    await waitFor("the helper to be used", async () => {
      await put(gateway, seededBytes(`probe ${probes++}`, 100));
      return await figure(helper, "upload_requests") > before;
    });
  };

  for (const [gateway, helper] of [[ours, theirs], [theirs, ours]]) {
    await step(`${gateway.name} uploads through the helper of ${helper.name}`, async () => {
      await untilHelped(gateway, helper);
      const [before, fetched] = [await shareCounts(), await figure(helper, "fetched_bytes")];
      const content = seededBytes(gateway.name, 1_300_001);
      const cap = await put(gateway, content);
      assertSameBytes(await get(helper, cap), content);
      assert.equal(await put(gateway, content), cap);
      assert.equal(await figure(helper, "fetched_bytes") - fetched, content.length);
      assert.equal(await figure(helper, "upload_already_present"), 1);
      assert.equal(await figure(helper, "incoming_count"), 0);
      // The helper placed these, so this is its reading of the three servers' certificates.
      const gained = (await shareCounts()).map((count, i) => count - before[i]);
      assert(gained[0] > 0 && gained[1] > 0, String(gained));
      assert.deepEqual([gained[0] + gained[1], gained[2]], [4, 0]);
      assert.doesNotMatch(ours.daemon.log(), /helper failed|another key|could not store/);
    });
  }

  await step("the pages say so, in Python's terms", async () => {
    const names = async (node) => Object.keys(JSON.parse(await text(node, "helper_status?t=json")));
    assert.deepEqual((await names(ours)).sort(), (await names(theirs)).sort());
    assert.match(await text(ours, "helper_status"), /Finished/);
    const welcome = await text(ours, "");
    assert.equal(welcome.match(/Not permitted<\/span><small>expired 2/g).length, 1);
    assert.match(welcome, /0 active uploads/);
    assert(!welcome.includes(theirs.read("private/helper.furl").split("/").at(-1)));
    // Python builds these from our helper's results: of a file that was present, and a new one.
    for (const link of (await text(theirs, "status/")).match(/\bup-\d+/g).slice(0, 2)) {
      assert.match(await text(theirs, `status/${link}`), /Upload Results/);
    }
  });

  for (const [gateway, helper] of [[theirs, ours], [ours, theirs]]) {
    await step(`${gateway.name} resumes an upload at the helper of ${helper.name}`, async () => {
      // If both dialled at once, one of the two connections would be dropped later.
      relay.only = portOf(helper);
      await untilHelped(gateway, helper);
      const content = seededBytes(`broken ${gateway.name}`, 1_500_001);
      const start = await figure(helper, "fetched_bytes");
      const stalled = relay.stallAfter(1_000_000);
      const broken = assert.rejects(put(gateway, content));
      await Promise.race([stalled, broken]);
      // Python gives up. Ours would go on without its helper, and leave nothing to resume.
      if (gateway === ours) await ours.kill();
      relay.hangUp();
      await broken;
      await waitFor("the helper to notice", async () => !await figure(helper, "active_uploads"));
      const held = await figure(helper, "fetched_bytes") - start;
      assert(held > 2 * CHUNK_SIZE && held < 1_000_000, String(held));
      assert.equal(await figure(helper, "incoming_count"), 1);

      if (gateway === ours) await ours.start();
      await Promise.all([ours.waitForServers(3), theirs.waitForServers(3)]);
      await untilHelped(gateway, helper);
      const before = await figure(helper, "fetched_bytes");
      const cap = await put(gateway, content);
      // Our helper fetches the first chunk again, to tell that it is the same file.
      const rest = content.length - held + (helper === ours ? CHUNK_SIZE : 0);
      assert.equal(await figure(helper, "fetched_bytes") - before, rest);
      assert.equal(await figure(helper, "resumes"), 1);
      assert.equal(await figure(helper, "incoming_count"), 0);
      assertSameBytes(await get(helper, cap), content);
      assert.doesNotMatch(ours.daemon.log(), /helper failed|another key/);
    });
  }

  await step("with its helper down, a gateway uploads directly", async () => {
    await theirs.stop();
    await ours.configure({ client: { "shares.happy": 1 } });
    await ours.restart();
    await ours.waitForServers(2);
    const content = seededBytes("direct", 5000);
    for (const query of ["", "?format=sdmf"]) {
      assertSameBytes(await get(ours, await put(ours, content, query)), content);
    }
    assert.deepEqual(await lapsed.shareFiles(), []);
  });
});
