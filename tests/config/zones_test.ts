import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { differencesIn } from "../../config/apply/meaning.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { formatZones } from "../../config/files/zones.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { summaryOf } from "../../config/grid/summary.ts";
import { sitesOf, unmetDemand } from "../../config/rules/resilience.ts";
import { zoneSummaryOf } from "../../config/rules/zone_rules.ts";
import { compile, FURL, GATEWAY } from "./support.ts";

const ID = `v0-${"a".repeat(52)}`;

function check(letters: string, client: string, more = "") {
  const servers = [...letters].map((zone, i) =>
    `  s${i}: { host: s${i}.example${zone === "-" ? "" : `, zone: ${zone}`} }\n`
  );
  const text = `version: 1\nservers:\n${
    servers.join("")
  }${more}gateways:\n  g: { client: { ${client} } }\n`;
  const { grid, diagnostics } = compileGrid({ path: "grid.yaml", bytes: utf8(text) });
  return {
    grid,
    said: diagnostics.map(formatDiagnostic).join("\n"),
    summary: grid && summaryOf(grid),
  };
}

function node(zones: string, client = "shares.survive_zones = 1") {
  const entries = [..."abc"].map((id) =>
    `  ${id}: { ann: { nickname: n${id}, anonymous-storage-FURL: "${
      FURL.replace("pb://t", `pb://${id}`)
    }" } }\n`
  );
  return compile({
    "tahoe.cfg": `${GATEWAY}[client]\nshares.happy = 2\n${client}\n`,
    "private/servers.yaml": `storage:\n${entries.join("")}${zones}`,
  });
}

Deno.test("the summary says what can be lost, and whether uploads go on", () => {
  assert.deepEqual(check("aaaabbc", "shares.survive_zones: 1").summary.slice(1), [
    "g: 3-of-10 encoding on 7 servers in 3 zones; files take 3.33 times their size",
    "  4 servers can be lost without losing a file",
    "  uploads go on with 0 servers down",
    "  zones: a (4), b (2), c (1)",
    "  1 zone can be lost without losing a file",
    "  uploads stop while a is down: that leaves 3 servers, and shares.happy is 7",
  ]);
  const lineOf = (letters, client) => check(letters, client).summary.slice(2).join("\n");
  assert.match(lineOf("aaaabbc", "shares.survive_zones: 1, shares.happy: 3"), /any 1 zone down/);
  assert.match(
    lineOf("aaaab", "shares.survive_zones: 1, shares.happy: 1"),
    /with 0 servers down[^]*leaves 1 zone, and shares.survive_zones is 1/,
  );
  assert.match(lineOf("aaaaaaa", ""), /0 zones can be lost/);
  assert.match(lineOf("aaabbb-", ""), /1 server with none\n.*only shares.survive_zones makes sure/);
});

Deno.test("a demand that cannot be met is an error that names an encoding which would do", async () => {
  assert.match(
    check("aaaabbbb", "shares.survive_zones: 1, shares.needed: 6").said,
    /:12:.*error.*6-of-10 shares cannot survive[^]*6-of-12 \(shares.total = 12\) or 5-of-10/,
  );
  assert.match(
    check("aaaabbc", "shares.survive_zones: 1, shares.needed: 4, shares.total: 7").said,
    /if they are on 7 servers \(shares.happy\)[^]*4-of-8.* or 3-of-7/,
  );
  assert.match(check("aaaabbb", "shares.survive_zones: 2").said, /no encoding[^]*1 more zone/);
  assert.match(check("aaaabbb", "shares.survive_zones: 8").said, /3-of-27 would do/);

  const zones = fc.array(fc.constantFrom("a", "a", "b", "c", undefined), { maxLength: 12 });
  const numbers = fc.tuple(fc.integer({ min: 1, max: 8 }), fc.nat(6), fc.nat(12), fc.nat(2));
  const property = fc.property(zones, numbers, (zones, [needed, spare, happy, more]) => {
    const [sites, total] = [sitesOf(zones), needed + spare];
    const demand = { needed, total, happy: 1 + happy % total, surviveZones: 1 + more };
    const unmet = unmetDemand(sites, demand);
    fc.pre(!!unmet && sites.length > demand.surviveZones);
    const remedies = [...unmet.help.matchAll(/(\d+)-of-(\d+)/g)];
    assert(remedies.length > 0);
    for (const [, needed, total] of remedies) {
      assert.equal(unmetDemand(sites, { ...demand, needed: +needed, total: +total }), undefined);
    }
  });
  await fc.assert(property, { seed: 21, numRuns: 200 });
});

Deno.test("a zone is inherited, taken back, of any case, and given to outside servers", () => {
  const { grid, said } = check(
    "A-",
    "shares.happy: 1",
    [
      "  own: { host: own.example, zone: null }",
      "  far: { secret: far, zone: rented }",
      "defaults: { servers: { zone: home } }\n",
    ].join("\n"),
  );
  assert.equal(said, "");
  assert.deepEqual([...grid.zones], [["s0", "a"], ["s1", "home"], ["far", "rented"]]);
  for (const bad of ["{ host: x.example, zone: new york }", "{ secret: x, zone: [a] }"]) {
    assert.match(check("a", "shares.happy: 1", `  x: ${bad}\n`).said, /:4:.*error.*"zone"/);
  }
});

Deno.test("a node without a grid file has its zones in servers.yaml", () => {
  const { config, said } = node(`zones:\n  Oslo: [a, b]\n  bergen: c, ${ID}\n`);
  assert.equal(said, "");
  assert.deepEqual([...config.zones], [["a", "oslo"], ["b", "oslo"], ["c", "bergen"], [
    ID,
    "bergen",
  ]]);
  assert.match(zoneSummaryOf(config).join("\n"), /3 servers in 2 zones[^]*1 zone can be lost/);
  assert.equal(compile({ "private/servers.yaml": `zones: { oslo: [${ID}] }\n` }).said, "");

  assert.match(node("zones:\n  oslo: [a, nb]\n").said, /:6:13: error.*no server's ID[^]*its ID, b/);
  assert.match(node("zones: { oslo: [a], bergen: [a] }\n").said, /error.*both "oslo" and "bergen"/);
  assert.match(node("zones: { oslo: [a, b, c] }\n").said, /tahoe.cfg:5.*error.*no encoding/);
  assert.match(node("").said, /warning.*no zone is set/);
  assert.match(node("zone: { oslo: [a] }\n").said, /did you mean "zones"/);
});

Deno.test("any zones that are written are read back, and other text is only refused", async () => {
  const names = fc.oneof(
    fc.constantFrom("no", "1e3", "007", "null"),
    fc.stringMatching(/^[a-z0-9][a-z0-9_.-]{0,9}$/),
  );
  await fc.assert(
    fc.property(fc.tuple(names, names, names), (picked) => {
      const zones = new Map(picked.map((zone, i) => ["abc"[i], zone]));
      assert.deepEqual(node(formatZones(zones), "").config.zones, zones);
    }),
    { seed: 22, numRuns: 100 },
  );
  await fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      const { config, said } = node(`zones: ${JSON.stringify({ oslo: value })}\n`, "");
      assert(config ? (config.zones?.size ?? 0) <= 3 : /error/.test(said));
    }),
    { seed: 23, numRuns: 200 },
  );
});

Deno.test("a plan shows a server that changes its zone, and needs no restart for it", () => {
  const [before, after] = ["oslo", "bergen"].map((zone) =>
    utf8(formatZones(new Map([[ID, zone]])))
  );
  assert.deepEqual(differencesIn("private/servers.yaml", before, after), [
    { subject: `zone of ${ID}`, before: "oslo", after: "bergen", reloads: true },
  ]);
});
