import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { ALL_KEYS } from "../../config/keys/keys.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { compile, FURL, GATEWAY, NURL, SWISSNUM } from "./support.ts";

const MISTAKES = Deno.readTextFileSync(
  new URL("../../fixtures/config/mistakes.txt", import.meta.url),
);

for (const [, name, body] of MISTAKES.matchAll(/^=== (.+)\n((?:.+\n)+)/gm)) {
  Deno.test(`diagnostic: ${name}`, () => {
    const parts = [...body.matchAll(/^--- (.+)\n((?:(?!--- ).+\n)*)/gm)];
    const { says, ...files } = Object.fromEntries(parts.map(([, name, text]) => [name, text]));
    const { diagnostics, config } = compile(files);
    // The rules of a feature hold whether or not it is built.
    const shown = diagnostics.filter(({ code }) => code !== "not-built" || says.includes(code));
    assert.equal(`${shown.map(formatDiagnostic).join("\n")}\n`, says);
    if (shown.length < diagnostics.length) return;
    assert.equal(config === undefined, says.includes(": error["));
  });
}

Deno.test("an unknown code page is named, at its first byte", () => {
  const bytes = concat([utf8("[node]\nnickname = Zo"), new Uint8Array([0xeb, 10])]);
  assert.equal(
    compile({ "tahoe.cfg": bytes }).said,
    `/n/tahoe.cfg:2:14: error[encoding]: the file is not UTF-8, and its code page cannot be told from its bytes
  2 | nickname = Zo\ufffd
    |              ^
  help: save it as UTF-8`,
  );
});

Deno.test("mistakes in all three files are reported in one run", () => {
  const { diagnostics } = compile({
    "tahoe.cfg": `${GATEWAY}readonly = perhaps\n`,
    "private/servers.yaml": "storage: [",
    "private/introducers.yaml": "introducer:\n",
  });
  assert.deepEqual(diagnostics.map(({ file, code }) => `${file} ${code}`), [
    "/n/tahoe.cfg bad-value",
    "/n/private/servers.yaml syntax",
    "/n/private/introducers.yaml unknown-key",
  ]);
});

Deno.test("a key that is not built passes at its default, and is reported otherwise", () => {
  const samples = [
    "true",
    "false",
    "7",
    "tor",
    "mdmf",
    "cutoff-date",
    "2 days",
    "2024-01-31",
    FURL,
  ];
  for (const key of ALL_KEYS.filter((key) => key.unbuilt)) {
    const codesFor = (text) =>
      compile(`${GATEWAY}[${key.section}]\n${key.name} = ${text}\n`).diagnostics
        .filter(({ code }) => code !== "conflict" && code !== "missing-key")
        .map(({ severity, code }) => `${severity} ${code}`).join();
    if (key.default !== undefined) assert.equal(codesFor(key.default), "", key.name);
    assert(samples.map(codesFor).includes(`${key.unbuilt.severity} not-built`), key.name);
  }
});

Deno.test("a damaged file never crashes the compiler or shows a swissnum", async () => {
  const samples = Object.entries({
    "tahoe.cfg": `${GATEWAY}[client]\nintroducer.furl = ${FURL}\nhelper.furl: ${FURL}\n`,
    "private/introducers.yaml": `introducers:\n  a:\n    furl: ${FURL}\n`,
    "private/servers.yaml": `storage:\n  a: &x\n    ann:\n      anonymous-storage-FURL: ${FURL}\n` +
      `      anonymous-storage-NURLs:\n        - ${NURL}\n  b: *x\n`,
  });
  const debris = fc.constantFrom(..."\n \t:=[]{}#%&*!|>'\"-?/@,\0", "", "%(", "<<: ", "!!set ");
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), debris), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.property(fc.constantFrom(...samples), edits, ([name, text], edits) => {
      for (const [at, cut, insert] of edits) {
        const start = at % text.length;
        text = text.slice(0, start) + insert + text.slice(start + cut);
      }
      const { config, diagnostics } = compile({ [name]: text });
      assert.equal(config === undefined, diagnostics.some(({ severity }) => severity === "error"));
      assert(!JSON.stringify(diagnostics).includes(SWISSNUM.slice(0, 24)));
    }),
    { seed: 1, numRuns: 1500 },
  );
});
