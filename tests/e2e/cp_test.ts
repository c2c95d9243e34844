import assert from "node:assert/strict";
import { long, readTree, writeTree } from "../cli/cp_support.ts";
import { assertFails } from "../cli/support.ts";
import { gridTest } from "../support/grid.ts";
import { python } from "../support/python.ts";

const FILES = {
  "f": long("f"),
  "tree/f": long("other"),
  "tree/empty": "",
  "tree/caf\xe9 ?#%": "small",
  "tree/sub/g": long("g"),
  "tree/hollow/": "",
};

const SCRIPT = [
  "f g:",
  "f g:new/deep/name",
  "-r tree/ g:",
  "-r tree f g:made",
  "-r tree g:",
  "g:f g:tree/sub",
  "-r g:tree/sub g:new",
  "g:f copy",
  "g:f tree/empty pair",
  "-r g: everything",
  "-r --caps-only g:tree caps",
  "-r tree local",
  "tree g:",
  "g:tree out",
  "f g:missing/",
  "f tree/empty g:f",
  "-r tree g:f",
  "-r g:tree f",
  "f tree/f g:",
  "g:missing out",
];

/** Python's command line, run in one process for speed. */
const RUN_SCRIPT = `
  import io, os
  from allmydata.scripts import runner, cli
  os.chdir(data["cwd"])
  result = []
  for line in data["script"]:
      options = runner.Options()
      options.parseOptions(["-d", data["node"], "cp", *line.split()])
      command = options.subOptions
      command.stdout, command.stderr = io.StringIO(), io.StringIO()
      result.append([line, cli.cp(command), command.stdout.getvalue(), command.stderr.getvalue()])
`;

gridTest("cp", async (grid, step) => {
  await grid.addServers(1);
  const shares = { needed: 1, happy: 1, total: 1 };
  const gateways = await Promise.all([
    grid.addGateway({ shares }),
    grid.addGateway({ shares, by: "python" }),
  ]);
  const newAlias = async (gateway) => {
    const cap = await (await gateway.fetch("uri?t=mkdir", { method: "POST" })).text();
    Deno.writeTextFileSync(gateway.path("private/aliases"), `g: ${cap}\n`);
    return cap;
  };

  await step("says and does what Python's does", async () => {
    const [gateway] = gateways;
    const [theirs, ours] = ["theirs", "ours"].map((name) => writeTree(grid.path(name), FILES));
    await newAlias(gateway);
    const expected = await python(RUN_SCRIPT, {
      cwd: theirs,
      node: gateway.directory,
      script: SCRIPT,
    });
    await newAlias(gateway);
    for (const [line, ...outcome] of expected) {
      const { code, text, stderr } = await gateway.cli(["cp", ...line.split(" ")], { cwd: ours });
      assert.deepEqual([line, code, text, stderr], [line, ...outcome]);
    }
    assert.deepEqual(readTree(ours), readTree(theirs));
    assert.equal(readTree(ours)["everything/made/tree/sub/g"], long("g"));
  });

  for (const gateway of gateways) {
    await step(`mutable files, cycles and refusals (${gateway.runBy} gateway)`, async () => {
      const cwd = writeTree(grid.path(`with-${gateway.runBy}`), FILES);
      const cp = (...args) => gateway.cli(["cp", ...args], { cwd, by: "ours" });
      const cpOk = (...args) => gateway.cliOk(["cp", ...args], { cwd, by: "ours" });
      const text = async (route, init?) => await (await gateway.fetch(`uri/${route}`, init)).text();
      const root = await newAlias(gateway);
      const mutable = await text(`${root}/tree/f?format=SDMF`, { method: "PUT", body: "old" });
      await cpOk("-r", "tree", "g:");
      assert.equal(await text(mutable), long("other"));
      await cpOk("g:tree/sub/g", "g:tree/f");
      assert.equal(await text(mutable), long("g"));
      await cpOk("-r", "g:tree", "g:second/level");
      const [, copied] = JSON.parse(await text(`${root}/second/level/tree?t=json`));
      assert.equal(copied.children.f[1].mutable, false);
      assert(copied.children.f[1].metadata.tahoe.linkcrtime > 0);

      assertFails(await cp(mutable, "tree"), /the cap is unnamed/);
      assertFails(await cp("f/", "g:"), /not a directory, but ends with a slash/);
      assertFails(await cp("f", copied.ro_uri), /read-only/);
      writeTree(cwd, { "clash/sub": "file", "clash/\xf1": "kept", "clash/n\u0303": "twin" });
      Deno.symlinkSync(".", `${cwd}/clash/loop`);
      await text(`${root}/clash/sub?t=mkdir`, { method: "POST" });
      assertFails(await cp("-r", "clash", "g:"), /leads back[^]*normalization[^]*is a directory/);
      assert.equal(await text(`${root}/clash/%C3%B1`), "kept");

      await text(`${root}/clash/sub/up?t=uri`, { method: "PUT", body: root });
      assertFails(await cp("-r", "g:", "back"), /'clash\/sub\/up': it leads back/);
      assert.equal(readTree(cwd)["back/second/level/tree/f"], long("g"));
    });
  }
});
