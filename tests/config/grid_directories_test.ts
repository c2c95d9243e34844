import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { applyChanges } from "../../config/apply/apply.ts";
import { describePlan } from "../../config/apply/describe.ts";
import { planChanges } from "../../config/apply/plan.ts";
import { formatDiagnostic, Report } from "../../config/diagnostic.ts";
import { readAliases } from "../../config/files/aliases.ts";
import {
  declaredAliasesIn,
  formatDeclaredAliases,
  mergedAliases,
} from "../../config/files/declared_aliases.ts";
import { readDirectories, writeSeenDirectories } from "../../config/files/directories_file.ts";
import { adoptNode } from "../../config/grid/adopt.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { importGrid } from "../../config/grid/import.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid, notesOn } from "../../config/grid/load.ts";
import { updateLock } from "../../config/grid/lock.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { checkOutputDirectory, writeOutput } from "../../config/grid/write_output.ts";
import { HOST_PUBLIC_KEY_FILE, hostKeyFilesOf } from "../../config/identity/ssh_host_key.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { effectiveConfigOf } from "../../config/output/effective.ts";
import { toBase32 } from "../../core/base32.ts";
import { formatCap, parseCap, readOnlyOf } from "../../core/caps.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { SERVER } from "./support.ts";

const SSH_KEY = hostKeyFilesOf(seededBytes("key", 32)).get(HOST_PUBLIC_KEY_FILE).trim();
const capNamed = (seed) =>
  `URI:DIR2:${toBase32(seededBytes(seed, 16))}:${toBase32(seededBytes(seed, 32))}`;
const readOnly = (cap) => formatCap(readOnlyOf(parseCap(cap)));

function gridText({ directories = "[work]", storage = "", gateways = "g:", all = "" }) {
  return `version: 1
directories: ${directories}
defaults: { all: { client: { shares.needed: 1, shares.happy: 1, shares.total: 2 }, ${all} } }
servers:
  s1: { host: s1.example, node: { web.port: "tcp:3456:interface=127.0.0.1" } }
  s2: { host: s2.example, storage: { ${storage} } }
gateways: { ${gateways} }
`;
}
const compile = (parts) => compileGrid({ path: "grid.yaml", bytes: utf8(gridText(parts)) });
const said = (parts) => compile(parts).diagnostics.map(formatDiagnostic);
const aliased = (root, more = "") => `g: { aliases: { tahoe: ${root} }, ${more} }`;
const WORK = "{ directory: work }";

Deno.test("each mistake in directories and aliases gets one message, with no cap in it", () => {
  for (
    const [parts, message] of [
      [{ directories: "work", gateways: aliased(WORK) }, /has to be a list/],
      [{ directories: "[Work]", gateways: aliased(WORK) }, /cannot be a directory's name/],
      [{ directories: "[work, work]" }, /two directories named "work"/],
      [{ directories: "[{ work: { exists: true } }]" }, /put each "NAME:" under it/],
      [{ directories: `["${capNamed("x")}"]` }, /cannot be a directory's name/],
      [{ directories: `{ work: "${capNamed("x")}" }` }, /"work" has to hold keys/],
      [{ directories: "{ work: { exist: true } }" }, /did you mean "exists"/],
      [{ directories: "{ work: { exists: } }" }, /"exists" has to be true or false/],
      [{ gateways: aliased("{ directory: wrok }") }, /did you mean "work"/],
      [{ gateways: aliased("work") }, /has to name a secret or a directory/],
      [{ gateways: aliased("{ directory: work, secret: x }") }, /has to name a secret or a/],
      [{ gateways: aliased(`"${capNamed("x")}"`) }, /"tahoe" is a secret/],
      [{ gateways: aliased(`{ directory: "${capNamed("x")}" }`) }, /"tahoe" is a secret/],
      [{ gateways: aliased("{ directory: work, readonly: true }") }, /did you mean "read_only"/],
      [{ gateways: aliased("{ directory: work, read_only: }") }, /has to be true or false/],
      [{ gateways: aliased("{ secret: work }") }, /name of a directory, and of a secret/],
      [{ gateways: `g: { aliases: { "a\\nb": ${WORK} } }` }, /alias names cannot contain spaces/],
    ]
  ) {
    const all = said(parts);
    assert.equal(all.length, 1, all.join("\n"));
    assert.match(all[0], message);
    assert.ok(!all[0].includes(capNamed("x").split(":")[2]));
    assert.equal(compile(parts).grid, undefined);
  }
});

Deno.test("check says when a directory's leases will lapse, and when none ever do", () => {
  const storage = "expire.enabled: true, expire.mode: age";
  const short = `${storage}, expire.override_lease_duration: 4 days`;
  const upkeep = (keys = "") => `upkeep: { enabled: true, ${keys} }`;
  const sftp = `sftpd: { enabled: true }, sftp_accounts: { a: { key: ${SSH_KEY}, root: ${WORK} } }`;
  const reader = aliased("{ directory: work, read_only: true }", upkeep()).replace("g:", "h:");
  const [NONE, SELDOM] = [
    /no gateway's upkeep renews the directory "work"/,
    /upkeep .* too seldom/,
  ];
  for (
    const [parts, warning] of [
      [{ storage }, NONE],
      [{ storage, gateways: aliased(WORK) }, NONE],
      [{ storage, gateways: `g: { ${upkeep()} }` }, NONE],
      [{ storage, gateways: aliased(WORK, upkeep("aliases: [other]")) }, NONE],
      [
        {
          storage,
          gateways: `${aliased(WORK)}, ${reader.replace("{", "{ static_servers: [s1],")}`,
        },
        NONE,
      ],
      [{ storage: short, gateways: aliased(WORK, upkeep("interval: 3 days")) }, SELDOM],
      [{ storage: short, gateways: aliased(WORK, upkeep("interval: 2 days")) }],
      [{ storage, gateways: aliased(WORK, upkeep("aliases: [tahoe]")) }],
      [{ storage, gateways: `g: { ${sftp}, ${upkeep("aliases: [other]")} }` }],
      [{ storage, gateways: `${aliased(WORK)}, ${reader}` }],
      [{ storage, gateways: aliased(WORK, "static_servers: [s1]") }],
    ]
  ) {
    const all = said(parts);
    assert.equal(all.length, warning ? 1 : 0, `${JSON.stringify(parts)}\n${all.join("\n")}`);
    if (warning) assert.match(all[0], warning);
    assert.deepEqual(notesOn(compile(parts).grid), []);
  }
  assert.deepEqual(said({}), []);
  assert.match(notesOn(compile({}).grid).join(), /never free their space/);
});

Deno.test("check warns of a cutoff date that is still to come, whatever upkeep does", async () => {
  await using scratch = new Scratch();
  const gateways = aliased(WORK, "upkeep: { enabled: true }");
  for (
    const [keys, count] of [
      [{ enabled: true, cutoff_date: "2999-01-01" }, 1],
      [{ enabled: true, cutoff_date: "2020-01-01" }, 0],
      [{ enabled: false, cutoff_date: "2999-01-01" }, 0],
      [{ enabled: true, cutoff_date: "2999-01-01", mutable: false, immutable: false }, 0],
    ]
  ) {
    const lines = Object.entries({ mode: "cutoff-date", ...keys })
      .map(([name, value]) => `expire.${name}: ${value}`);
    const storage = lines.join(", ");
    Deno.writeTextFileSync(scratch.path("tahoe.cfg"), `${SERVER}[storage]\n${lines.join("\n")}\n`);
    const ofNode = (await loadNodeConfig(scratch.folder)).diagnostics.map(formatDiagnostic);
    for (const all of [said({ storage, gateways }), said({ storage, directories: "[]" }), ofNode]) {
      assert.equal(all.length, count, all.join("\n"));
      if (count) assert.match(all[0], /warning.*cutoff_date is in the future.*however/);
    }
  }
});

Deno.test("a zone that only gateways or introducers are given gets a warning", () => {
  const warned = (more) =>
    compileGrid({
      path: "",
      bytes: utf8(`version: 1\nservers: { s: { host: s, zone: A } }\n${more}`),
    })
      .diagnostics.filter(({ message }) => /zone/.test(message)).map(({ severity }) => severity);
  for (
    const more of [
      "gateways: { g: { zone: a } }",
      "introducers: { i: { host: i, zone: a } }",
      "introducers: { i: { secret: i, zone: a } }",
      "defaults: { gateways: { zone: a } }\ngateways: { g: , h: }",
    ]
  ) assert.deepEqual(warned(more), ["warning"], more);
  assert.deepEqual(warned("defaults: { all: { zone: a } }\ngateways: { g: , h: { zone: } }"), []);
});

Deno.test("a directory whose key or cap is changed", async (t) => {
  await using scratch = new Scratch();
  const [path, live] = [scratch.path("grid.yaml"), scratch.path("g")];
  const sftp = `sftpd: { enabled: true }, sftp_accounts: { a: { key: ${SSH_KEY}, root: ${WORK} } }`;
  const gateways = `g: { aliases: { t: ${WORK}, p: { secret: photos } }, ${sftp} }`;
  Deno.writeTextFileSync(path, gridText({ gateways }));
  const grid = async () => (await loadGrid(path)).grid;
  const adopt = async (cap) => new Keyring(await grid()).directories.adopt("work", cap);
  const output = async () => {
    await new Keyring(await grid()).makeMissing(() => {});
    return compileGridNode(await grid(), "g");
  };
  const apply = async () => describePlan(await applyChanges(live, await output())).join("\n");
  const forget = async () => {
    Deno.removeSync(scratch.path("secrets/work.directory"));
    await updateLock(path, ({ directories }) => Promise.resolve(directories.clear()));
  };

  await t.step("--set says if nothing refers to the name", async () => {
    const set = async (name) => {
      const args = ["config", "secrets", path, "--set", name];
      const { code, stderr } = await tahoe(args, { stdin: capNamed("photos") });
      assert.equal(code, 0, stderr);
      return stderr;
    };
    const [directory, secret, used] = await Promise.all(["wrok", "photo", "photos"].map(set));
    assert.match(directory, /nothing in .* refers to "wrok"[^]*did you mean "work"/);
    assert.match(secret, /did you mean "photos"/);
    assert.doesNotMatch(used, /refers/);
    assert.ok(Deno.statSync(scratch.path("secrets/wrok.secret")).isFile);
  });

  await t.step("its write cap takes the place of its read cap, and nothing else does", async () => {
    const cap = capNamed("old");
    await adopt(readOnly(cap));
    await apply();
    const mistyped = cap.replace(/[^:]+$/, capNamed("x").split(":")[3]);
    for (const other of [capNamed("x"), mistyped]) {
      await assert.rejects(adopt(other), /never replaced/);
    }
    await adopt(cap);
    await assert.rejects(adopt(readOnly(cap)), /never replaced/);
    const applied = await apply();
    assert.match(applied, /~ alias t: read cap -> write cap$/m);
    assert.doesNotMatch(applied, /another|warning/);
  });

  await t.step(
    "another directory is called so, with a warning if the old one existed",
    async () => {
      for (const [isSeen, warns] of [[false, true], [false, false], [true, true]]) {
        const index = (await grid()).lockedDirectories.get("work");
        if (isSeen) await writeSeenDirectories(live, new Set([index]));
        const { cap } = JSON.parse(Deno.readTextFileSync(scratch.path("secrets/work.directory")));
        await forget();
        const { backups, ...plan } = await applyChanges(live, await output());
        const applied = describePlan(plan).join("\n");
        for (const subject of ["alias t", "account a", "directory work"]) {
          assert.match(applied, new RegExp(`~ ${subject}: another directory`));
        }
        assert.equal(/^warning: .*"work"/m.test(applied), warns, applied);
        assert.doesNotMatch(applied, /URI:|alias p|[a-z2-7]{26}:/);
        const kept = backups.find((file) => file.includes("directories.yaml"));
        assert.ok(Deno.readTextFileSync(kept).includes(cap));
      }
    },
  );
});

Deno.test("directories from the repository to a node", async (t) => {
  await using scratch = new Scratch();
  const read = (path) => Deno.readTextFileSync(scratch.path(path));
  const write = (path, text) => Deno.writeTextFileSync(scratch.path(path), text);
  const grid = async () => (await loadGrid(scratch.path("grid.yaml"))).grid;
  const keyring = async () => new Keyring(await grid());
  const makeMissing = async () => await (await keyring()).makeMissing(() => {});
  const outputOf = async (name) => compileGridNode(await grid(), name);
  const textOf = async (name) => [...(await outputOf(name)).values()].map((f) => f.content).join();
  const live = scratch.path("g");
  const plan = async () => describePlan(await planChanges(live, await outputOf("g"))).join("\n");
  const apply = async () => applyChanges(live, await outputOf("g"));
  const reader = `reader: { static_servers: [s1], sftpd: { enabled: true },
    aliases: { tahoe: null, r: { directory: work, read_only: yes } },
    sftp_accounts: { ann: { key: ${SSH_KEY}, root: { directory: work, read_only: true } } } }`;
  const declare = (parts = {}) =>
    write(
      "grid.yaml",
      gridText({ all: `aliases: { tahoe: ${WORK} }`, gateways: `g: , ${reader}`, ...parts }),
    );
  declare();
  await makeMissing();
  const { cap, key } = JSON.parse(read("secrets/work.directory"));
  const [, , writeKey] = cap.split(":");

  await t.step("only a node that may write it gets its write cap and key", async () => {
    for (const secret of [writeKey, key]) {
      assert.ok((await textOf("g")).includes(secret));
      for (const name of ["reader", "s1", "s2"]) assert.ok(!(await textOf(name)).includes(secret));
    }
    assert.equal((await textOf("reader")).split(readOnly(cap)).length - 1, 3);
    assert.doesNotMatch(await textOf("s1") + read("grid.lock"), /URI:/);
    // Those of the other gateway too, which may have written there.
    const { content } = (await outputOf("reader")).get("private/directories.yaml");
    const [{ servers }] = readDirectories({ path: "", bytes: utf8(content) }, new Report());
    assert.deepEqual([...servers.values()], ["s1", "s2"]);
  });

  await t.step("plan and show name it, and show no secret", async () => {
    const planned = await plan();
    assert.match(planned, /\+ directory work: write cap, created on first use/);
    assert.match(planned, /\+ alias tahoe: write cap/);
    await apply();
    assert.equal(await plan(), "");
    const { config, settings, diagnostics } = await loadNodeConfig(live);
    assert.deepEqual(diagnostics, []);
    const shown = effectiveConfigOf(config, settings);
    assert.deepEqual(shown.directories.map(({ name, access }) => [name, access]), [[
      "work",
      "write",
    ]]);
    const intact = read("g/private/directories.yaml");
    write("g/private/directories.yaml", intact.replace("key: ", "key: [a"));
    const damaged = (await loadNodeConfig(live)).diagnostics.map(formatDiagnostic).join();
    assert.match(damaged, /directories.yaml:\d+:\d+: error/);
    const all = planned + JSON.stringify(shown) + damaged + await plan();
    for (const secret of [writeKey, key.slice(0, 30)]) assert.ok(!all.includes(secret));
    await apply();
  });

  await t.step("import declares it again", async () => {
    const { config, settings } = await loadNodeConfig(live);
    const { text, secrets, lock } = importGrid([await adoptNode(config, settings, new Set())], []);
    const again = compileGrid({ path: "", bytes: utf8(text) }).grid;
    assert.deepEqual([...again.nodes.get("g").aliases], [...(await grid()).nodes.get("g").aliases]);
    assert.deepEqual(JSON.parse(secrets.get("work.directory")), { version: 1, cap, key });
    assert.deepEqual(lock.directories, (await grid()).lockedDirectories);
  });

  await t.step(
    "plan asks for `exists` once it has been seen, and that withdraws the key",
    async () => {
      await writeSeenDirectories(live, new Set([toBase32(parseCap(cap).storageIndex)]));
      assert.match(await plan(), /^note: .*"work: { exists: true }"/);
      declare({ directories: "{ work: { exists: true } }" });
      assert.doesNotMatch(await plan(), /note/);
      assert.ok(!(await textOf("g")).includes(key));
      declare();
    },
  );

  await t.step("aliases added by hand stay, under apply and under compile", async () => {
    const mine = `# mine\r\nphotos: ${capNamed("photos")}`;
    const compileOver = async () => {
      await checkOutputDirectory(live, await outputOf("g"));
      await writeOutput(live, await outputOf("g"));
    };
    for (const update of [apply, compileOver]) {
      write("g/private/aliases", mine);
      await update();
      assert.deepEqual([...await readAliases(live)], [["photos", capNamed("photos")], [
        "tahoe",
        cap,
      ]]);
      declare({ all: "" });
      assert.match(await plan(), /by hand stay.*\n {2}- alias tahoe: write cap$/m);
      await update();
      assert.equal(read("g/private/aliases"), `${mine}\n`);
      assert.equal((await loadNodeConfig(live)).config.directories, undefined);
      declare();

      for (const [file, text] of [["aliases", "tahoe: "], ["root_dir.cap", ""]]) {
        write(`g/private/${file}`, text + capNamed("theirs"));
        await assert.rejects(
          update(),
          new RegExp(`"tahoe" is declared, and .*${file} has another`),
        );
        assert.equal(read(`g/private/${file}`), text + capNamed("theirs"));
        Deno.removeSync(scratch.path(`g/private/${file}`));
      }
      write("shared", mine);
      Deno.symlinkSync(scratch.path("shared"), scratch.path("g/private/aliases"));
      await assert.rejects(update(), /it is a link/);
      Deno.removeSync(scratch.path("g/private/aliases"));
    }
  });

  await t.step("a declared line that is edited counts as added by hand", async () => {
    await apply();
    write("g/private/aliases", read("g/private/aliases").replace(cap, capNamed("edited")));
    await assert.rejects(plan(), /has another/);
    write("g/private/aliases", `tahoe:${cap}\n`);
    await apply();
    assert.equal(read("g/private/aliases"), formatDeclaredAliases(new Map([["tahoe", cap]])));
  });

  await t.step("a key is never replaced, nor made again", async () => {
    const adopt = async (name, text) => await (await keyring()).directories.adopt(name, text);
    const stored = read("secrets/work.directory");
    await assert.rejects(adopt("work", capNamed("x")), /a key is never replaced/);
    await assert.rejects(adopt("work", readOnly(cap)), /a key is never replaced/);
    assert.equal(read("secrets/work.directory"), stored);
    write("secrets/work.directory", JSON.stringify({ version: 1, cap: capNamed("x") }));
    await assert.rejects(outputOf("g"), /it is not the one in/);
    Deno.removeSync(scratch.path("secrets/work.directory"));
    await makeMissing();
    await assert.rejects((await keyring()).checkPresent(), /"work" is missing from/);
    await assert.rejects(outputOf("g"), /"work" is missing from/);
    await assert.rejects(adopt("work", capNamed("x")), /does not match .*grid.lock/);
    await adopt("work", cap);
    assert.ok((await textOf("g")).includes(cap));

    declare({ directories: "{ work: , old: { exists: true } }" });
    await assert.rejects(makeMissing(), (error) => /--set old/.test(error.hint));
    await assert.rejects(adopt("old", "URI:LIT:mfrgg"), /not the write cap or read cap/);
    await assert.rejects(adopt("old", readOnly(cap)), /"work" and "old" are the same directory/);

    declare({ directories: "[work, home]", all: "aliases: { h: { directory: home } }" });
    write("secrets/home.secret", capNamed("home"));
    await makeMissing();
    const { content } = (await outputOf("g")).get("private/directories.yaml");
    assert.ok(content.endsWith(`home:\n    cap: ${capNamed("home")}\n`));
    declare();
    const { diagnostics } = await loadGrid(scratch.path("grid.yaml"));
    assert.match(diagnostics.map(formatDiagnostic).join(), /no directory "home" any more/);
  });
});

Deno.test("any directories file is read or reported, and any lines by hand are kept", async () => {
  const entry = fc.dictionary(
    fc.constantFrom("cap", "key", "servers", "x"),
    fc.oneof(fc.jsonValue(), fc.constant(capNamed("x"))),
  );
  await fc.assert(
    fc.property(entry, (work) => {
      const [bytes, report] = [utf8(JSON.stringify({ directories: { work } })), new Report()];
      assert.ok(readDirectories({ path: "", bytes }, report).length === 1 || report.failed);
    }),
    { seed: 1 },
  );
  await using scratch = new Scratch();
  Deno.mkdirSync(scratch.path("private"));
  const aliases = new Map([["zoë", capNamed("x")]]);
  const declared = utf8(formatDeclaredAliases(aliases));
  const comment = fc.uint8Array().map((
    bytes,
  ) => [35, ...bytes.filter((b) => b !== 10 && b !== 13), 10]);
  await fc.assert(
    fc.asyncProperty(comment, comment, async (above, below) => {
      Deno.writeFileSync(
        scratch.path("private/aliases"),
        Uint8Array.of(...above, ...declared, ...below),
      );
      assert.deepEqual([...await mergedAliases(scratch.folder)], [...above, ...below]);
      assert.deepEqual(declaredAliasesIn(await mergedAliases(scratch.folder, declared)), aliases);
    }),
    { seed: 1, numRuns: 30 },
  );
});
