// What the answer names, and what it says to do.

import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { healthLines } from "../../cli/commands/upkeep/health_text.ts";
import { DeclaredDirectories } from "../../node/files/declared/directories.ts";
import { knownRootsOf } from "../../node/services/roots.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { Assessor } from "../../node/upkeep/assessment/assessor.ts";
import { SigningKey } from "../../core/mutable/signing_key.ts";
import { callsOf } from "../upkeep/support.ts";
import { checkedRig, Rig, textsOf } from "./support.ts";

const stepsOf = ({ concerns }): string[] => concerns.flatMap(({ step }) => step ?? []);

Deno.test("a mistyped ID among the zones is no ground for safe, and a server with no zone is noted", async () => {
  await using rig = await checkedRig();
  const { roster } = rig.gateway;
  const zones = [["server0", "ams"], ["server2", "ber"], ["server3", "oslo"]];
  roster.setZones(new Map([...zones, ["serverl", "ams"]]));
  await rig.ask();
  const mistyped = await rig.ask();
  assert.deepEqual([mistyped.verdict, mistyped.canLose.zones], ["unknown", null]);
  assert.match(textsOf(mistyped), /server1 has no zone, and no known server is serverl in ams/);
  assert.match(stepsOf(mistyped)[0], /servers.yaml, give a zone to server1,/);
  assert.equal(rig.grid.logged.filter((line) => /mistyped/.test(line)).length, 1);

  roster.setZones(new Map(zones));
  const noted = await rig.ask();
  assert.equal(noted.verdict, "safe");
  assert.match(textsOf(noted), /^server1 has no zone/);
  roster.setZones(new Map([...zones, ["server1", "ams"], ["retired", "ams"]]));
  assert.equal(textsOf(await rig.ask()), "");
  roster.setZones(new Map([0, 1, 2, 3].map((i) => [`server${i}`, i ? "ams" : "ber"])));
  assert.match(textsOf(await rig.ask()), /^the loss of one zone could/);
});

Deno.test("advice fits a file under an alias, an SFTP home or no root, and is not given twice", async () => {
  await using rig = await checkedRig();
  await rig.removeShares(await rig.put("unlinked"), 0);
  assert.match(stepsOf(await rig.ask())[0], /^Repair with `tahoe check --repair .* CAP`.*root\.$/);

  rig.roots.push({ ...rig.roots[0], name: "sftp/bob" });
  await rig.removeShares(rig.caps[0], 0);
  const both = await rig.refresh();
  assert.equal(both.nearest[0].path, "work:f0");
  assert.match(stepsOf(both)[0], /--add-lease work:`/);
  rig.roots.shift();
  assert.match(stepsOf(await rig.refresh())[0], /cap of sftp\/bob from the SFTP accounts file/);

  await rig.removeShares(rig.caps[0], 1, 2);
  await rig.setDown(true, 3);
  assert.equal(stepsOf(await rig.ask()).filter((step) => /^Bring back/.test(step)).length, 1);
});

Deno.test("blacklisted files are mentioned, also after a restart", async () => {
  await using rig = await Rig.start();
  rig.tree = new GridTree(rig.gateway, {
    check({ storageIndex }) {
      if (storageIndex?.toHex() !== rig.caps[0].storageIndex.toHex()) return;
      throw new TahoeError("forbidden", "listed");
    },
  });
  await rig.restart();
  await rig.refresh();
  await rig.restart();
  const [title, also] = healthLines(await rig.ask());
  assert.match(title, /^SAFE: every file that is checked can/);
  assert.match(also, /access.blacklist keeps 1 file from/);
});

Deno.test("servers are listed by name, with the room that they have now", async () => {
  await using rig = await checkedRig();
  const { roster } = rig.gateway;
  const [{ entry }] = roster.servers;
  roster.remove(entry.id);
  roster.set(entry);
  await roster.settled();
  for (const server of rig.grid.servers) {
    server.fault = async (method, _, proceed) =>
      method === "version" ? { ...await proceed(), availableSpace: 1000 } : proceed();
  }
  assert.deepEqual(
    (await rig.ask()).servers.troubled.map(({ name, availableBytes }) => [name, availableBytes]),
    [0, 1, 2, 3].map((i) => [`server${i}`, 1000]),
  );
});

Deno.test("with upkeep off, a refresh finds the declared directories that exist, and creates none", async () => {
  await using rig = await Rig.start({ hasUpkeep: false });
  const { gateway, tree, grid } = rig;
  const directories = gateway.declared = new DeclaredDirectories(gateway, {
    seen: [],
    saveSeen: () => Promise.resolve(),
    absentIntroducers: () => [],
    patienceMilliseconds: 0,
  });
  const privateKey = await gateway.keys.take();
  const cap = SigningKey.fromDer(privateKey).capOf("SDMF", true);
  const assessor = new Assessor(gateway, {
    tree,
    roots: () => knownRootsOf({ directory: grid.scratch.path() }, directories),
    lookUpRoots: (signal) => directories.lookUp(signal),
  });
  directories.declare([{ name: "new", cap, privateKey, servers: new Map() }]);
  const changes = callsOf(grid, /allocate|write|offer/i);
  await assessor.refresh().done;
  assert.match((await assessor.assess()).problems[0], /new has not been used/);
  assert.equal(callsOf(grid, /allocate|write|offer/i), changes);

  directories.declare([{ name: "work", cap: rig.roots[0].cap, servers: new Map() }]);
  await assessor.refresh().done;
  const { files, problems } = await assessor.assess();
  assert.deepEqual([files.healthy, problems], [4, []]);
});
