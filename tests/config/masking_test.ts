import assert from "node:assert/strict";
import { asciiJson } from "../../base/ascii_json.ts";
import { utf8 } from "../../base/bytes.ts";
import { differencesIn } from "../../config/apply/meaning.ts";
import { masked } from "../../config/diagnostic.ts";
import { writeNodeFiles } from "../../config/files/node_files.ts";
import { configLines } from "../../node/stats/munin.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { compile, FURL, GATEWAY, SWISSNUM } from "./support.ts";

Deno.test("the value of a key that is named like a password is masked", () => {
  assert.equal(masked("Password = hunter 2"), "Password = ********");
  assert.equal(masked("  api_token: x"), "  api_token: *");
  assert.equal(masked("nickname = tokens"), "nickname = tokens");
});

/** Joiners, a flag made of tags, a direction mark, a soft hyphen, and what only looks secret. */
const HONEST = [
  "👩\u200d💻",
  "a\u200db",
  "می\u200cخواهم",
  "🏴\u{e0067}\u{e0062}\u{e0073}\u{e0063}\u{e0074}\u{e007f}",
  "שלום\u200f!",
  "Zoë\u00ads",
  "Donaudampfschifffahrtsgesellschaft",
  "zoe@home/attic token: blue",
];
const STEERS = "x\x1b[2J\x9b\u202ey";

Deno.test("`config show` keeps names as they are, and lets none steer a terminal", async () => {
  await using scratch = new Scratch();
  const name = [...HONEST, STEERS].join(" ");
  const ann = { nickname: name, "anonymous-storage-FURL": FURL };
  await writeNodeFiles(
    scratch.folder,
    new Map([
      ["tahoe.cfg", `${GATEWAY}[node]\nnickname = ${name}\ntempdir = /${name}\n`],
      ["private/servers.yaml", asciiJson(JSON.stringify({ storage: { [name]: { ann } } }))],
      ["private/introducers.yaml", `introducers: { ${HONEST[0]}: { furl: "${FURL}" } }`],
    ]),
  );
  const [json, text] = await Promise.all(
    [["--json"], []].map(async (flags) =>
      (await tahoe(["config", "show", ...flags, scratch.folder])).text
    ),
  );
  const { settings, servers: [server], introducers } = JSON.parse(json);
  const valueOf = (name) => settings.find(({ key }) => key === name).value;
  assert.deepEqual(
    [valueOf("nickname"), valueOf("tempdir"), server.id, server.nickname, introducers[0].name],
    [name, `/${name}`, name, name, HONEST[0]],
  );
  assert.ok(text.includes(`nickname = ${HONEST.join(" ")} x\\x1b[2J\\x9b\\u202ey`), text);
  assert.doesNotMatch(json + text, new RegExp(`(?!\n)[\\p{Cc}\u202e]|${SWISSNUM}`, "u"));
});

Deno.test("so do a plan and a label for Munin", () => {
  for (const name of HONEST) {
    const [{ after }] = differencesIn("tahoe.cfg", undefined, utf8(`[node]\nnickname = ${name}`));
    assert.equal(after, name);
    const fields = [{ name: "f", label: `${name}\u202e\x1b`, value: 1 }];
    const graph = { name: "g", title: "", unit: "", table: "stats", fields };
    assert.ok(configLines("tahoe", [graph]).includes(`f.label ${name}`));
  }
  const [{ after }] = differencesIn("tahoe.cfg", undefined, utf8(`[node]\nnickname = ${STEERS}`));
  assert.equal(after, "x\\x1b[2J\\x9b\\u202ey");
});

Deno.test("a diagnostic shows an invisible character only where it joins nothing", () => {
  for (const name of HONEST.slice(0, 6)) {
    const line = `nicknme = ${name}`;
    const { diagnostics, said } = compile(`${GATEWAY}[node]\n${line}\n`);
    assert.equal(diagnostics[0].span.source, line);
    assert.ok(said.includes(line.replace("a\u200db", "a\ufffdb")), said);
  }
  const { said } = compile(`${GATEWAY}[node]\nnick\u200bname = ${STEERS}\n`);
  assert.ok(said.includes("nick\ufffdname = x\ufffd[2J\ufffd\ufffdy"), said);
  for (const inside of ["\u200d", "\ufeff", "\u2028"]) {
    assert.match(masked(FURL.replace("ww", `w${inside}w`)), /\/\*{33}$/);
  }
});
