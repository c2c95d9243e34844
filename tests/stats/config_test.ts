import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { checkNode } from "../../config/check.ts";
import { loadGathererIdentity } from "../../config/identity/gatherer_identity.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { parseFurl } from "../../core/addresses.ts";
import { compile, FURL, GATEWAY, SERVER, SWISSNUM } from "../config/support.ts";

Deno.test("the gatherer's FURL comes from the key, or else from the file", () => {
  const file = { "stats_gatherer.furl": `\ufeff${FURL}\r\n` };
  deepStrictEqual(compile(file).config.statsGatherer, parseFurl(FURL));
  const keyed = `${GATEWAY}[client]\nstats_gatherer.furl = ${FURL.replace("s1.", "s2.")}\n`;
  const { hints } = compile({ ...file, "tahoe.cfg": keyed }).config.statsGatherer;
  deepStrictEqual(hints, ["tcp:s2.example:8098"]);

  const { config, said } = compile({ "stats_gatherer.furl": FURL.replace("@", "") });
  equal(config, undefined);
  match(said, /^\/n\/stats_gatherer.furl:1:1: error\[bad-value\]/);
  ok(!said.includes(SWISSNUM));
});

Deno.test("a gatherer stores nothing, serves no page, and does not report to itself", () => {
  const files = { "tahoe-stats-gatherer.tac": "", "stats_gatherer.furl": FURL };
  const { config: { kind, storage, web, statsGatherer }, said } = compile({
    ...files,
    "tahoe.cfg": SERVER,
  });
  deepStrictEqual([kind, storage ?? web ?? statsGatherer, said], ["stats-gatherer", undefined, ""]);
  const deaf = "[node]\ntub.port = disabled\ntub.location = disabled\n";
  match(compile({ ...files, "tahoe.cfg": deaf }).said, /a stats gatherer has to listen/);
});

Deno.test("check reads a gatherer's own FURL file, and warns if others can", async () => {
  const directory = await Deno.makeTempDir();
  try {
    const file = `${directory}/stats_gatherer.furl`;
    await Deno.writeTextFile(`${directory}/tahoe-stats-gatherer.tac`, "");
    await Deno.writeTextFile(`${directory}/tahoe.cfg`, SERVER);
    await loadGathererIdentity((await loadNodeConfig(directory)).config);
    deepStrictEqual(await checkNode(directory), []);
    await Deno.writeTextFile(file, FURL.replace("@", ""));
    await Deno.chmod(file, 0o644);
    await Deno.chmod(directory, 0o755);
    const [exposed, damaged] = await checkNode(directory);
    deepStrictEqual([exposed.code, exposed.file], ["exposed", file]);
    equal(damaged.severity, "error");
    match(damaged.message, /stats_gatherer.furl/);
    ok(!JSON.stringify(damaged).includes(SWISSNUM));
  } finally {
    await Deno.remove(directory, { recursive: true });
  }
});
