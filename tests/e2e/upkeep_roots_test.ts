import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { HOST_PUBLIC_KEY_FILE, hostKeyFilesOf } from "../../config/identity/ssh_host_key.ts";
import { LEASE_SECONDS } from "../../core/containers/lease.ts";
import { seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK } from "../support/grid.ts";
import { containersOn } from "../upgrade/support.ts";
import { bodyOf, mkdir, put, shareFilesOf } from "./durability_support.ts";

gridTest("upkeep renews every root that a gateway serves", async (grid, step) => {
  const server = await grid.addServer();
  const gateway = await grid.addGateway({ shares: { needed: 1, happy: 1, total: 1 } });
  const trees = {};
  for (const name of ["tahoe", "photos", "ann", "bob", "unserved"]) {
    const root = await mkdir(gateway);
    trees[name] = { root, file: await put(gateway, seededBytes(name, 1000), `${root}/file`) };
  }
  for (const name of ["tahoe", "photos"]) {
    await gateway.cliOk(["add-alias", name, trees[name].root]);
  }
  const key = hostKeyFilesOf(seededBytes("key", 32)).get(HOST_PUBLIC_KEY_FILE).trim();
  const readOnly = await bodyOf(gateway.fetch(`uri/${trees.bob.root}?t=readonly-uri`));
  const accounts = `ann ${key} ${trees.ann.root}\nbob ${key} ${readOnly}\n`;
  Deno.writeTextFileSync(gateway.path("private/accounts"), accounts, { mode: 0o600 });
  const port = `tcp:${grid.ports.take()}:interface=${LOOPBACK}`;
  await gateway.configure({ sftpd: { enabled: true, port, "accounts.file": "private/accounts" } });

  /** The trees of which a round renews both the root and the file. */
  const renewedWith = async (aliases: string | null): Promise<string[]> => {
    await gateway.stop();
    await gateway.configure({ upkeep: { enabled: true, interval: "1 second", aliases } });
    // Leases end on a whole second.
    await sleep(1000);
    const since = Math.floor(Date.now() / 1000);
    await gateway.start();
    await gateway.daemon.waitFor("a round", async () => {
      const status = JSON.parse(await bodyOf(gateway.fetch("upkeep?t=json")));
      return status["last-round"]?.started >= since;
    });
    const containers = await containersOn([server]);
    const isRenewed = async (cap) => {
      const [path] = await shareFilesOf(server, cap);
      return Math.max(...containers[path].leases) >= since + LEASE_SECONDS;
    };
    const renewed = [];
    for (const [name, { root, file }] of Object.entries(trees)) {
      if (await isRenewed(root) && await isRenewed(file)) renewed.push(name);
    }
    return renewed;
  };

  await step("the aliases that it names, and the homes of SFTP accounts", async () => {
    assert.deepEqual(await renewedWith("tahoe"), ["tahoe", "ann", "bob"]);
  });

  await step("every alias, if it names none", async () => {
    assert.deepEqual(await renewedWith(null), ["tahoe", "photos", "ann", "bob"]);
  });
});
