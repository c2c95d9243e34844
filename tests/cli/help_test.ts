import assert from "node:assert/strict";
import { parseArguments } from "../../cli/syntax/arguments.ts";
import { COMMANDS } from "../../cli/commands.ts";
import { allMenus } from "../../cli/syntax/menus.ts";
import { commandHelp, familyHelp, generalHelp } from "../../cli/syntax/help.ts";
import { tahoe } from "../support/executable.ts";

async function checkHelp(entries, listing, words = []) {
  for (const [word, entry] of entries) {
    const name = [...words, word].join(" ");
    assert(entry.summary && listing.includes(`\n  ${word} `), `${name} is not listed`);
    if ("subcommands" in entry) {
      await checkHelp(Object.entries(entry.subcommands), familyHelp(name, entry), [...words, word]);
      continue;
    }
    const { command } = await entry.load();
    const [, examples] = commandHelp(name, command).split("\nExamples:");
    const usesIt = new RegExp(`tahoe (.* )?${[...words, word].join(" (.* )?")}\\b`);
    assert(command.description, `${name} has no description`);
    assert.match(examples, usesIt, `no example runs ${name}`);
  }
}

Deno.test("every command is listed, and has help with an example of itself", () =>
  checkHelp(COMMANDS, generalHelp()));

Deno.test("every mistyped flag gets a suggestion", async () => {
  for (const { path, flags } of await allMenus(COMMANDS)) {
    for (const name of Object.keys(flags)) {
      const typo = `--${name[0]}_${name.slice(1)}`;
      const expected = { kind: "usage", hint: `did you mean --${name}?` };
      assert.throws(() => parseArguments([typo], flags), expected, `${path} ${typo}`);
    }
  }
});

Deno.test("a flag that is like no other points to the help", () => {
  assert.throws(() => parseArguments(["-h"], {}), { hint: "--help lists the options" });
});

Deno.test("a missing command is an error, and its help goes to stderr", async () => {
  for (const words of [[], ["config"]]) {
    const [missing, asked] = await Promise.all([tahoe(words), tahoe([...words, "--help"])]);
    assert.deepEqual([missing.code, missing.text, asked.code], [1, "", 0]);
    assert.equal(missing.stderr, asked.text);
  }
});
