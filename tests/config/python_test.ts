import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Report } from "../../config/diagnostic.ts";
import { formatAssignment, readIni } from "../../config/syntax/ini.ts";
import { ALL_KEYS } from "../../config/keys/keys.ts";
import { fromLenientBase32 } from "../../config/syntax/lenient_base32.ts";
import { utf8 } from "../../base/bytes.ts";
import { formatNodeKey, formatPublicKey, isSignedBy, nodeKeyOf } from "../../core/node_key.ts";
import { signAsNode } from "../../core/node_key.ts";
import { python } from "../support/python.ts";

const joined = (...parts) => fc.tuple(...parts).map((parts) => parts.join(""));
const textOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((parts) => parts.join(""));

const space = fc.constantFrom("", "", "", " ", "  ", "\t", "\u00a0", "\x1c");
const value = textOf(..."xé =:#;[]\u2028", "%%", "%%", "%(a)s", "%(B)s");
const line = joined(
  space,
  fc.oneof(
    {
      weight: 8,
      arbitrary: joined(
        fc.constantFrom("a", "A", "b", "c d"),
        space,
        fc.constantFrom("=", ":"),
        space,
        value,
      ),
    },
    { weight: 2, arbitrary: fc.constantFrom("[s]", "[S]", "[t] x", "[t]]", "[ u ]") },
    { weight: 2, arbitrary: fc.constantFrom("", "# a = 1", "; b") },
    { weight: 1, arbitrary: fc.constantFrom("word", "= 1") },
  ),
  space,
);

/** Null for a file that is refused. */
function read(text: string) {
  const report = new Report();
  const { sections, assignments } = readIni({ path: "f", lines: text.split("\n") }, report);
  const values = Object.fromEntries(sections.map(({ name }) => [name, {}]));
  for (const { section, name, text } of assignments) values[section][name] = text;
  return report.failed ? null : values;
}

function writable(text: string): boolean {
  try {
    return Boolean(formatAssignment("a", text));
  } catch {
    return false;
  }
}

Deno.test("the reader, writer, key table and node key agree with Python", async (t) => {
  const files = (await fc.sample(fc.array(line, { maxLength: 6 }), { seed: 4, numRuns: 4000 }))
    .map((lines) => ["[s]", ...lines].join("\n"));
  const texts = (await fc.sample(joined(value, textOf("\n", "%", "y", "\nb = 1"), value), {
    seed: 5,
    numRuns: 2000,
  })).filter(writable);
  const written = texts.map((text) => `[s]\n${formatAssignment("a", text)}\n`);
  const secrets = ["", "me", "mf", "MZXW6", "mzxw6===", "m", "mzx", "mzxw6yq1", "77777777"];
  const key = nodeKeyOf(new Uint8Array(32).fill(9));

  const theirs = await python(
    `
    import configparser
    from allmydata import client
    from allmydata.crypto import ed25519
    from allmydata.util import base32, configutil
    def read(text):
        try:
            parser = configutil.get_config_from_string(text)
            return {name: dict(parser[name]) for name in parser.sections()}
        except (configparser.Error, AttributeError):
            return None
    def decode(text):
        try:
            return base32.a2b(text.encode()).hex()
        except Exception:
            return None
    private, public = ed25519.signing_keypair_from_string(data["key"].encode())
    known = client._valid_config()._static_valid_sections
    result = {
        "files": [read(text) for text in data["files"]],
        "written": [read(text) for text in data["written"]],
        "secrets": [decode(text) for text in data["secrets"]],
        "keys": sorted({f"{section} {name}" for section in known for name in known[section]}),
        "public": ed25519.string_from_verifying_key(public).decode(),
        "signature": ed25519.sign_data(private, b"hello").hex(),
    }`,
    { files, written, secrets, key: formatNodeKey(key) },
  );

  await t.step("generated files are read alike, or refused by both", () => {
    files.forEach((text, i) => assert.deepEqual(read(text), theirs.files[i], JSON.stringify(text)));
    const refused = theirs.files.filter((values) => values === null).length;
    assert(refused > 200 && refused < files.length - 1000, `${refused} were refused`);
  });
  await t.step("what is written reads back whole, and adds no key", () => {
    assert(texts.filter((text) => text.includes("\nb = 1")).length > 50);
    const expected = texts.map((a) => ({ s: { a } }));
    assert.deepEqual(theirs.written, expected);
    assert.deepEqual(written.map(read), expected);
  });
  await t.step("the table has Python's keys, and only known extensions", () => {
    const ours = ALL_KEYS.map(({ section, name }) => `${section} ${name.toLowerCase()}`);
    const extension =
      /^upkeep |^storage (scrub\.|sizelimit)|^node metrics|^client (stats_gatherer|mutable\.needs|shares\.survive)/;
    const shared = ours.filter((key) => !extension.test(key));
    assert.deepEqual([...shared, "client key_generator.furl"].sort(), theirs.keys);
  });
  await t.step("secrets decode alike", () => {
    const ours = secrets.map((text) => fromLenientBase32(text)?.toHex() ?? null);
    theirs.secrets.forEach((hex, i) => hex === null || assert.equal(ours[i], hex, secrets[i]));
    assert.deepEqual(secrets.filter((_, i) => ours[i] === null), ["m", "mzx", "mzxw6yq1"]);
  });
  await t.step("a node key signs alike", () => {
    const signature = signAsNode(key, utf8("hello"));
    assert.equal(formatPublicKey(key.publicKey), theirs.public);
    assert.equal(signature.toHex(), theirs.signature);
    assert(isSignedBy(key.publicKey, utf8("hello"), signature));
    assert(!isSignedBy(key.publicKey, utf8("hellp"), signature));
    assert(!isSignedBy(key.publicKey, utf8("hello"), signature.subarray(1)));
  });
});
