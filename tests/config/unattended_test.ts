import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { applyChanges } from "../../config/apply/apply.ts";
import { describePlan } from "../../config/apply/describe.ts";
import { planChanges } from "../../config/apply/plan.ts";
import { checkNode } from "../../config/check.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { adoptNode } from "../../config/grid/adopt.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { importGrid } from "../../config/grid/import.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { formatUnit } from "../../config/grid/unit.ts";
import { backupKeysOf } from "../../config/keys/keys.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { effectiveConfigOf } from "../../config/output/effective.ts";
import { formatCap } from "../../core/caps.ts";
import { knownRootsOf } from "../../node/services/roots.ts";
import { Scratch } from "../support/executable.ts";
import { compile, GATEWAY } from "./support.ts";

const GUIDE = Deno.readTextFileSync(new URL("../../docs/guides/unattended.md", import.meta.url));
const EXAMPLE = /```yaml\n([^`]+)/.exec(GUIDE)[1];
const KEY = "k".repeat(25) + "a";
const CAP = `URI:DIR2:${KEY}:${"f".repeat(51)}a`;
const BACKUP = "[backup.b]\nsource = /data\ntarget = work:b\n";
const DROP = "[drop_upload]\nenabled = true\n";

const gridOf = (text) => compileGrid({ path: "grid.yaml", bytes: utf8(text) });
const gridWith = (gateways, { all = "", storage = "" } = {}) =>
  gridOf(`version: 1
directories: [work]
defaults:
  all: { client: { shares.needed: 1, shares.happy: 1, shares.total: 1 }, ${all} }
  gateways: { aliases: { work: { directory: work }, ro: { directory: work, read_only: true } } }
servers: { s: { host: s.example, storage: { ${storage} } } }
gateways: { ${gateways} }`);

Deno.test("the guide's sections compile to what they say", () => {
  const sections = [...GUIDE.matchAll(/```ini\n([^`]+)/g)].map(([, text]) => text).join("");
  const more =
    "[Backup.Two]\nSOURCE = data\ntarget = w:/a/\nkeep_within = 1 year 6 months\nexclude = a\n  target";
  const { config, said } = compile(GATEWAY + sections + more);
  assert.equal(said, "");
  const [home, two] = config.backups;
  assert.deepEqual(
    [
      home.source,
      home.target,
      home.intervalMilliseconds,
      home.excludeNames,
      home.excludesCaches,
      home.keep.monthly,
    ],
    [
      "/home",
      { alias: "work", path: ["backups", "home"] },
      21_600_000,
      ["*.tmp", "node_modules"],
      true,
      12,
    ],
  );
  assert.deepEqual(
    [two.name, two.source, two.keep.within, two.excludeNames],
    ["two", "/n/data", { years: 1, months: 6, days: 0, hours: 0 }, ["a", "target"]],
  );
  assert.deepEqual(config.dropUpload, { directory: "/srv/inbox", quietMilliseconds: 5000 });
  assert.equal(compile(GATEWAY + BACKUP).config.backups[0].keep, undefined);
});

Deno.test("each mistake in tahoe.cfg gets one message, at its line", () => {
  const withTarget = (text) => BACKUP.replace("work:b", text);
  for (
    const [text, message] of [
      ["[backup]\nsource = /data", /:3:1: error.* is not how a backup is named/],
      ["[backup.my files]\nsource = /data", /:3:1: error.* is not how a backup is named/],
      ["[backup.b]\nsource = /data", /:3:1: error\[missing-key\]: \[backup.b\] has no target/],
      ["[backup.b]\nsoruce = /data\ntarget = w:", /:4:1: error[^]*did you mean "source"/],
      [`${BACKUP}enabled = true`, /:6:1: error.*\[backup.b\] has no key "enabled"/],
      [`${BACKUP}keep-daily = 7`, /did you mean "keep_daily"/],
      [withTarget("backups/b"), /:5:10: error.* has to be an alias, a colon and a path/],
      [withTarget('"work:b"'), /quotes are part of the value/],
      [withTarget("work:b # nightly"), /a comment needs a line of its own/],
      [withTarget("work:a//b"), /has an empty name/],
      [withTarget(CAP), /cannot be a cap/],
      [BACKUP + BACKUP.replace(".b]", ".c]"), /:8:10: error.*"b" and "c" have the same target/],
      [`${BACKUP}interval = 0`, /:6:12: error.* cannot be 0/],
      [`${BACKUP}keep_last = 0\nkeep_within = 0d`, /keep nothing/],
      [`${BACKUP}keep_within = 30 minutes`, /has to be years, months/],
      [`${BACKUP}exclude = *.tmp *.o`, /no comma between them/],
      [`${BACKUP}exclude = "*.tmp", "*.o"`, /a pattern in quotes/],
      [`${BACKUP}exclude = a/b`, /put patterns with paths in exclude_path/],
      [`${BACKUP}exclude = a\n  keep_last = 3`, /warning[^]*"keep_last = 3" is indented/],
      [BACKUP.replace("/data", "private/keys"), /source is one of the node's own folders/],
      [DROP, /:4:11: error.* has no local.directory/],
      [`${DROP}local.directory = .`, /local.directory is one of the node's own folders/],
      [`${DROP}local.directory = in\nquiet_period = 0`, /is too short/],
      [
        `${DROP}local.directory = in\nupload.dircap = ${CAP}`,
        /put the cap in private\/drop_upload_dircap/,
      ],
      ["[drop_upload]\nlocal.directory = in", /warning.* is not switched on/],
    ]
  ) {
    const { diagnostics, said } = compile(GATEWAY + text);
    assert.equal(diagnostics.length, 1, `${text}\n${said}`);
    assert.match(said, message);
    assert.ok(!said.includes(KEY));
  }
  assert.equal(compile(`${GATEWAY}[backup.b]`).diagnostics.length, 2);
});

Deno.test("whatever a backup's key is given, there is a backup or an error", async () => {
  const names = Object.keys(backupKeysOf("b"));
  const text = fc.string({ unit: fc.constantFrom(...'w:/*,.[ 019dmy#"é') });
  await fc.assert(
    fc.property(fc.constantFrom(...names), text, (name, value) => {
      const { config, said } = compile(`${GATEWAY}${BACKUP}${name} = ${value}`);
      assert.ok(config ? config.backups.length === 1 : /error\[/.test(said), said);
    }),
    { seed: 1, numRuns: 400 },
  );
});

Deno.test("each mistake in a grid file gets one message", () => {
  const backup = (more = "", target = "work:b") =>
    `backup.b: { source: /data, target: "${target}", ${more} }`;
  const drop = (more) => `drop_upload: { enabled: true, local.directory: /in, ${more} }`;
  for (
    const [gateways, message] of [
      [`g: { backups: { b: { source: /data } } }`, /write backup.NAME/],
      [`g: { backup.Home: { source: /data } }`, /write backup.NAME/],
      [`g: { backup.b: { source: /data } }`, /has no target/],
      [`g: { ${backup("keep_dayly: 7")} }`, /did you mean "keep_daily"/],
      [`g: { ${backup('exclude: ["a,b"]')} }`, /a pattern with a comma/],
      [`g: { ${backup("", "wrok:b")} }`, /warning[^]*did you mean "work"/],
      [`g: { ${backup("", "ro:b")} }`, /error.*"ro" is read-only/],
      [`g: { ${backup("", CAP)} }`, /is a secret/],
      [`g: { ${backup()} }, h: { ${backup()} }`, /"b" of "g" and "b" of "h" have the same target/],
      [`g: { ${backup()}, backup.c: { source: /c, target: "work:b" } }`, /have the same target/],
      [`g: { ${drop("")} }`, /warning.* has no upload.dircap/],
      [`g: { ${drop(`upload.dircap: "${CAP}"`)} }`, /is a secret/],
      [`g: { ${drop("upload.dircap: { directory: wrok }")} }`, /did you mean "work"/],
      [`g: { ${drop("upload.dircap: { directory: work, read_only: true }")} }`, /has to write/],
    ]
  ) {
    const said = gridWith(gateways).diagnostics.map(formatDiagnostic);
    assert.equal(said.length, 1, `${gateways}\n${said.join("\n")}`);
    assert.match(said[0], message);
    assert.ok(!said[0].includes(KEY));
  }

  const all = `${backup()}, ${drop("upload.dircap: { directory: work }")}`;
  const { nodes } = gridWith("g: , h: { backup.b: null }", { all }).grid;
  assert.deepEqual(["g", "h"].map((name) => nodes.get(name).config.backups?.length), [
    1,
    undefined,
  ]);
  assert.deepEqual(["g", "s"].map((name) => nodes.get(name).dropUploadRoot?.name), [
    "work",
    undefined,
  ]);

  const lapses = (more) =>
    gridWith(`g: { upkeep: { enabled: true, aliases: other }, ${more} }`, {
      storage: "expire.enabled: true, expire.mode: age",
    })
      .diagnostics.length;
  assert.deepEqual(["", backup(), drop("upload.dircap: { directory: work }")].map(lapses), [
    1,
    0,
    0,
  ]);
});

Deno.test("a unit can read what its node is to store, and no more", () => {
  const rightsWith = (lines) =>
    formatUnit(gridWith(`g: { ${lines} }`).grid.nodes.get("g"))
      .match(/(?<=^(ProtectHome|PrivateTmp|AmbientCapabilities|ReadWritePaths)=).*/gm).join(" ");
  const backupOf = (source) => `backup.b: { source: ${source}, target: "work:" }`;
  const own = '"/var/lib/tahoe/g"';
  assert.equal(rightsWith(""), `${own} yes yes `);
  assert.equal(rightsWith(backupOf("/srv")), `${own} yes yes CAP_DAC_READ_SEARCH`);
  assert.equal(rightsWith(backupOf("/home/a")), `${own} read-only yes CAP_DAC_READ_SEARCH`);
  assert.equal(rightsWith(backupOf("/")), `${own} read-only no CAP_DAC_READ_SEARCH`);
  assert.equal(
    rightsWith("drop_upload: { enabled: true, local.directory: /tmp/in }"),
    `${own} yes no `,
  );
});

Deno.test("the guide's grid file is planned, applied, shown, checked and imported", async () => {
  await using scratch = new Scratch();
  const [path, live] = [scratch.path("grid.yaml"), scratch.path("office")];
  const text = EXAMPLE.replace("/home\n", `${scratch.path("home")}\n`).replace(
    "/srv/inbox",
    "inbox",
  );
  const outputOf = async (text) => {
    Deno.writeTextFileSync(path, text);
    await new Keyring((await loadGrid(path)).grid, {}).makeMissing(() => {});
    const output = await compileGridNode((await loadGrid(path)).grid, "office");
    return new Map([...output].filter(([, { role }]) => role !== "unit"));
  };
  assert.deepEqual(gridOf(EXAMPLE).diagnostics, []);
  await applyChanges(live, await outputOf(text));
  const { config, settings } = await loadNodeConfig(live);
  const inbox = formatCap(config.directories.find(({ name }) => name === "inbox").cap);
  const capFile = `${live}/private/drop_upload_dircap`;
  assert.deepEqual([Deno.readTextFileSync(capFile), Deno.statSync(capFile).mode & 0o777], [
    `${inbox}\n`,
    0o600,
  ]);
  const shown = effectiveConfigOf(config, settings).settings.filter(({ section }) =>
    section === "backup.home"
  );
  assert.deepEqual(shown.slice(1, 4).map(({ value }) => value), [
    "backups:office/home",
    86_400,
    "*.tmp,node_modules",
  ]);

  const changed = text.replace("30 days", "60d").replace(
    "directory: inbox }",
    "directory: backups }",
  );
  const plan = await planChanges(live, await outputOf(changed));
  const described = describePlan(plan).join("\n");
  assert.match(
    described,
    /~ drop-upload's directory[^]*~ \[backup.home\] keep_within: 30 days -> 60d/,
  );
  assert.deepEqual([plan.needsRestart, described.includes("URI:")], [true, false]);
  assert.deepEqual(
    (await planChanges(live, await outputOf(text.replace("30 days", "30d")))).changes,
    [],
  );

  const imported = importGrid([await adoptNode(config, settings, new Set())], []);
  const again = gridOf(imported.text).grid.nodes.get("office");
  assert.deepEqual([again.config.backups, again.config.dropUpload], [
    config.backups,
    config.dropUpload,
  ]);
  assert.deepEqual(again.dropUploadRoot, { kind: "directory", name: "inbox", isReadOnly: false });

  const narrow = { ...config, upkeep: { aliases: ["other"] } };
  const roots = await knownRootsOf(narrow, { isUnseen: () => false });
  assert.deepEqual(roots.filter(({ cap }) => cap).map(({ name }) => name), [
    "backups",
    "drop/upload",
  ]);

  Deno.writeTextFileSync(capFile, "work:inbox\n");
  Deno.writeTextFileSync(`${live}/private/aliases`, "");
  assert.deepEqual(
    (await checkNode(live)).map(({ severity, message }) => `${severity}: ${message}`).sort(),
    [
      "warning: [backup.home] source: No such file or directory",
      "warning: [drop_upload] local.directory: No such file or directory",
      "warning: private/drop_upload_dircap does not hold a directory's write cap alone",
      `warning: the node has no alias "backups" with a directory's write cap`,
    ],
  );
});
