import assert from "node:assert/strict";
import { writeTree } from "../cli/cp_support.ts";
import { seededBytes } from "../support/bytes.ts";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, gridTest } from "../support/grid.ts";

gridTest(
  "a tree is stored again, across a kill, and Python reads and writes it",
  async (grid, step) => {
    const [pythonServer] = await Promise.all([
      grid.addServer({ by: "python" }),
      grid.addServers(2),
    ]);
    const [gateway, python] = await Promise.all([
      grid.addGateway({ shares: { needed: 1, happy: 2, total: 2 } }),
      grid.addGateway({ by: "python", shares: { needed: 2, happy: 3, total: 3 } }),
    ]);
    const ask = async (node, method, route, body?) => {
      const response = await node.fetch(route, { method, body });
      assert(response.ok, `${route.split("?")[1]}: ${response.status}`);
      return response;
    };
    const root = await (await ask(gateway, "POST", "uri?t=mkdir")).text();
    await Deno.writeTextFile(gateway.path("private/aliases"), `tahoe: ${root}\n`);
    const files = {
      plain: seededBytes("plain", 300_000),
      "small?format=SDMF": seededBytes("small", 5000),
      "large?format=MDMF": seededBytes("large", 1_200_000),
    };
    for (const [name, body] of Object.entries(files)) {
      await (await ask(gateway, "PUT", `uri/${root}/${name}`, body)).text();
    }
    const home = grid.path("home");
    const saved = Object.fromEntries(
      Array.from({ length: 24 }, (_, i) => [`folder${i}/file${i}`, `${i} `.repeat(100)]),
    );
    await writeTree(home, saved);
    await gateway.cliOk(["backup", home, "tahoe:backups"]);
    const list = async (path) =>
      (await (await ask(python, "GET", `uri/${root}/${path}?t=json`)).json())[1].children;
    const metadataIn = (children) => Object.entries(children).map(([n, [, c]]) => [n, c.metadata]);
    const before = await Promise.all(["", "backups/Latest/folder1"].map(list));
    await gateway.configure({
      client: { "shares.needed": 2, "shares.happy": 3, "shares.total": 3 },
    });
    await gateway.restart();

    await step("a dry run counts", async () => {
      const { text } = await gateway.cliOk(["reencode", "--dry-run", "tahoe:"]);
      assert.match(text, /^would store again as 2-of-3: 27 files and 28 directories/);
      assert.match(text, /no link was changed[^]*held elsewhere[^]*tahoe backup/);
    });

    await step("the gateway is killed, and the next run goes on from there", async () => {
      const argv = [...await tahoeOf("ours"), "-d", gateway.directory, "reencode", "tahoe:"];
      const command = new Daemon(argv, grid.path("reencode.log"));
      const journals = () =>
        [...Deno.readDirSync(gateway.path("private"))].filter(({ name }) =>
          /^reencode-/.test(name)
        );
      try {
        await command.waitFor(
          "some files to be stored",
          () => journals().some(({ name }) => gateway.read(`private/${name}`).length > 2000),
        );
        await gateway.kill();
        assert.equal((await command.exited).code, 1);
        assert.match(command.log(), /did not finish[^]*resume/);
      } finally {
        await command.stop("SIGKILL");
      }
      // It would keep the unfinished uploads, and refuse them again, for half an hour.
      await pythonServer.restart();
      await Promise.all([gateway.start(), python.waitForServers(3)]);
      const { totals, kept, failed } = JSON.parse(
        (await gateway.cliOk(["reencode", "--json", "tahoe:"])).text,
      );
      assert.deepEqual([kept, failed, journals()], [[], [], []]);
      assert(totals.resumed >= 3);
    });

    await step("Python verifies all of it, and finds the same content and metadata", async () => {
      const route = `uri/${root}?t=stream-deep-check&verify=true`;
      const lines = (await (await ask(python, "POST", route)).text()).trim().split("\n").slice(
        0,
        -1,
      );
      const states = lines.map((line) => JSON.parse(line)["check-results"].results)
        .map((r) => `${r["count-shares-needed"]}-of-${r["count-shares-expected"]} ${r.healthy}`);
      assert.deepEqual(states, Array(55).fill("2-of-3 true"));
      for (const [name, body] of Object.entries(files)) {
        const response = await ask(python, "GET", `uri/${root}/${name.split("?")[0]}`);
        assert.deepEqual(await response.bytes(), body);
      }
      const file = await ask(python, "GET", `uri/${root}/backups/Latest/folder1/file1`);
      assert.equal(await file.text(), saved["folder1/file1"]);
      const after = await Promise.all(["", "backups/Latest/folder1"].map(list));
      assert.deepEqual(after.map(metadataIn), before.map(metadataIn));
      assert.equal(after[0].large[1].rw_uri, before[0].large[1].rw_uri);
      const [[, archived]] = Object.values(await list("backups/Archives"));
      assert.equal((await list("backups")).Latest[1].ro_uri, archived.ro_uri);
    });

    await step(
      "neither Python's writes nor the next backup bring the old encoding back",
      async () => {
        for (const name of ["added", "small"]) {
          await (await ask(python, "PUT", `uri/${root}/${name}`, seededBytes(name, 900))).text();
        }
        const { stderr } = await gateway.cliOk(["backup", home, "tahoe:backups"]);
        assert.match(
          stderr,
          /^NOTE: what was backed up as 1-of-2 is read again, and stored as 2-of-3\n$/,
        );
        const { text } = await gateway.cliOk(["reencode", "tahoe:"]);
        assert.match(text, /: 0 files and 0 directories[^]*is now 2-of-3\.\n$/);
      },
    );

    await step("a lost file gives exit code 2, and Python's gateway a clear refusal", async () => {
      const lost = before[0].plain[1].ro_uri.replace(/(?<=CHK:)./, (c) => c === "a" ? "b" : "a");
      await (await ask(gateway, "PUT", `uri/${root}/lost?t=uri`, lost)).text();
      const partial = await gateway.cli(["reencode", "tahoe:"]);
      assert.equal(partial.code, 2);
      assert.match(partial.stderr, /^failed: 'lost': it cannot be read/);
      const refused = await python.cli(["reencode", root], { by: "ours" });
      assert.equal(refused.code, 1);
      assert.match(refused.stderr, /Python's gateway has no such request/);
    });
  },
);
