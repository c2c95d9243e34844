import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { addAlias } from "../../cli/places/aliases.ts";
import { parseAliases, readAliases } from "../../config/files/aliases.ts";
import { parseGridPath, parseUnlessLocal } from "../../cli/places/grid_path.ts";
import { routeOf } from "../../node/tree/web/routes.ts";
import { quoted, quotedIfControl, quotedIfNeeded } from "../../base/quoting.ts";
import { TahoeError } from "../../base/errors.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { python } from "../support/python.ts";
import { assertFails } from "./support.ts";

const capOf = (letter: string) => `URI:DIR2:${letter.repeat(25)}a:${"a".repeat(52)}`;
const [A, B] = [capOf("a"), capOf("b")];
const SEED = { seed: 4, numRuns: 300 };
const textOf = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((all) => all.join(""));
const sample = async (texts: fc.Arbitrary<string>) =>
  await Array.fromAsync(await fc.sample(texts, SEED));

Deno.test("aliases", async (t) => {
  await using scratch = new Scratch();
  const { folder } = scratch;
  const file = scratch.path("private/aliases");

  await t.step("commands that add at once lose none, and only one gets a name", async () => {
    const names = ["a", "b", "c", "d", "same", "same", "same"];
    const added = await Promise.all(names.map((n) => tahoe(["-d", folder, "add-alias", n, A])));
    assert.equal(added.filter(({ code }) => code === 0).length, 5);
    assert.deepEqual([...(await readAliases(folder)).keys()].sort(), [...new Set(names)]);
    assert.equal(Deno.statSync(file).mode! & 0o777, 0o600);
  });

  await t.step("a name cannot add a line or hide its own", async () => {
    const before = Deno.readTextFileSync(file);
    for (const name of ["x\ntahoe", "x\rtahoe", "x\u2028y", "x\x85y", "#x", "", "a/b", "URI"]) {
      await assert.rejects(addAlias(folder, name, A), /alias names cannot/);
    }
    await assert.rejects(addAlias(folder, "x", `${A}\ntahoe: ${B}`), /one line/);
    assert.equal(Deno.readTextFileSync(file), before);
  });

  await t.step("are read, and kept, as editors save them", async () => {
    const text = `\ufeff# mine\r\n\r\n  fün :\t${A}  # old\r\nb:${B}`;
    for (const encoding of ["utf8", "utf16le"] as const) {
      Deno.writeFileSync(file, Buffer.from(text, encoding));
      await addAlias(folder, "c", A);
      assert.deepEqual([...await readAliases(folder)], [["fün", A], ["b", B], ["c", A]]);
    }
  });

  await t.step("root_dir.cap is the default until a line names one", async () => {
    Deno.writeTextFileSync(scratch.path("private/root_dir.cap"), `${A}\r\n`);
    assert.equal((await readAliases(folder)).get("tahoe"), A);
    Deno.writeTextFileSync(file, `tahoe: ${B}\n`);
    assert.equal((await readAliases(folder)).get("tahoe"), B);
  });

  await t.step("a broken line is named and not shown", async () => {
    Deno.writeTextFileSync(file, `a: ${A}\nsecret\n`);
    assertFails(await tahoe(["-d", folder, "list-aliases"]), /aliases:2: the line has no colon\n/);
    Deno.writeFileSync(file, Buffer.from(`# é\nfün: ${A}\n`, "latin1"));
    await assert.rejects(readAliases(folder), /aliases:2: the name is not UTF-8/);
  });
});

Deno.test("any aliases file is parsed or refused in words", async () => {
  await fc.assert(
    fc.property(textOf("a", ":", " ", "#", "\n", "\r", "\0", A), (text) => {
      try {
        for (const name of parseAliases(text, "aliases").keys()) {
          assert.doesNotMatch(name, /[:\r\n]/);
        }
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
      }
    }),
    SEED,
  );
});

Deno.test("paths and quoting agree with Python's", async () => {
  const aliases = new Map([["tahoe", A], ["é", B]]);
  const paths = (await sample(textOf("tahoe:", "é:", "x", "/", ":", ".", " ", `${B}/`, `${B}:./`)))
    // Python looks for `:./` even after the first slash, and then has no cap.
    .filter((path) => !path.includes("//") && !/^ *URI[^/]*[^.]\/.*:\.\//.test(path));
  const names = await sample(
    textOf("a", "'", '"', "$", "`", "\\", "\n", "\x7f", "é", "😀", "\uffff"),
  );
  const theirs = await python<{ paths: unknown[]; names: string[][] }>(
    `
    from allmydata.scripts.common import get_alias, DefaultAliasMarker, UnknownAliasError
    from allmydata.util.encodingutil import quote_output
    aliases = {name: cap.encode() for name, cap in data["aliases"]}
    def parse(path, default):
        try:
            cap, rest = get_alias(aliases, path, default)
        except UnknownAliasError:
            return "unknown"
        if cap is DefaultAliasMarker:
            return "local"
        return [cap.decode(), *filter(None, rest.decode().split("/"))]
    result = {
        "paths": [[parse(p, "tahoe"), parse(p, None)] for p in data["paths"]],
        "names": [[quote_output(n, marks, True, "utf-8") for marks in (True, False)]
                  for n in data["names"]],
    }`,
    { aliases: [...aliases], paths, names },
  );
  const parsed = (text: string) =>
    [parseGridPath, parseUnlessLocal].map((parse) => {
      try {
        const place = parse(text, aliases);
        return place ? [place.root, ...place.path] : "local";
      } catch (error) {
        assert.match((error as Error).message, /unknown alias/);
        return "unknown";
      }
    });
  for (const [at, path] of paths.entries()) assert.deepEqual(parsed(path), theirs.paths[at], path);
  assert.deepEqual(names.map((name) => [quoted(name), quotedIfNeeded(name)]), theirs.names);
});

Deno.test("a name stays a name in a route and in a listing", () => {
  assert.equal(routeOf({ root: "URI:X", path: ["a?t=b #"] }), "uri/URI%3AX/a%3Ft%3Db%20%23");
  assert.equal(quotedIfControl("it's 😀"), "it's 😀");
  assert.equal(quotedIfControl("a\n\x1b[2J"), '"a\\x0a\\x1b[2J"');
});
