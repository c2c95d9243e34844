import assert from "node:assert/strict";
import { runOk } from "../../tools/grid/process.ts";
import { Scratch, tahoe } from "../support/executable.ts";

/** What is typed before Tab, and the one word that it becomes. */
const CASES = [
  ["deep-c", "deep-check"],
  ["config pl", "plan"],
  ["-d config deep-c", "deep-check"],
  ["--node-directory=ls -q debug dump-c", "dump-cap"],
  ["check --add-l", "--add-lease"],
  ["grid-manager -c list sig", "sign"],
  ["grid-manager sign --conf", "--config"],
  ["put repo", "report.pdf"],
  ["-d repo", "report.pdf"],
];
const LINES = CASES.map(([typed]) => `tahoe ${typed}`);

// Types each line and Tab at a terminal, where `tahoe` is a function that records its last word.
const TYPIST = `
zmodload zsh/zpty
zpty shell $1
zpty -w shell "$2"'; source ./script; tahoe() { echo "\${@: -1}" >> completed; }; echo RE""ADY'
zpty -r shell output '*READY*'
for line in "\${@:3}"; do zpty -w shell "$line"$'\\t'; done
zpty -w shell exit
while zpty -r shell output; do :; done
cat completed`;

const COMPLETE = {
  bash: ["zsh", "-fc", TYPIST, "-", "bash --norc --noprofile -i", ":"],
  zsh: ["zsh", "-fc", TYPIST, "-", "zsh -fi", "autoload compinit; compinit -uD"],
  fish: ["fish", "-Nc", "source script; for line in $argv; complete -C $line | cut -f1; end"],
};

for (const [shell, complete] of Object.entries(COMPLETE)) {
  Deno.test(`${shell} completes commands, flags and files`, async () => {
    await using scratch = new Scratch();
    await Deno.writeFile(scratch.path("script"), (await tahoe(["completions", shell])).stdout);
    await Deno.writeTextFile(scratch.path("report.pdf"), "");
    const env = { HOME: scratch.path(), TERM: "xterm", PATH: Deno.env.get("PATH") };
    const options = { cwd: scratch.path(), clearEnv: true, env };
    const { text, stderr } = await runOk([...complete, ...LINES], options);
    assert.deepEqual(text.trimEnd().split("\n"), CASES.map(([, word]) => word), stderr);
  });
}

Deno.test("an unknown shell is named on stderr", async () => {
  const { code, text, stderr } = await tahoe(["completions", "csh"]);
  assert.deepEqual([code, text], [1, ""]);
  assert.match(stderr, /"csh"\nhint: .*bash, zsh, fish/);
});
