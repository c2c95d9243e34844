// One script, run by each CLI against each gateway. Python's CLI with Python's gateway is the norm.

import assert from "node:assert/strict";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { toBase32 } from "../../core/base32.ts";
import { type ChkCap, formatCap, parseCap } from "../../core/caps.ts";
import { SigningKey } from "../../core/mutable/signing_key.ts";
import { type Line, type Result, runScript } from "../cli/script.ts";
import { assertFails } from "../cli/support.ts";
import { type GridNode, gridTest, type Implementation } from "../support/grid.ts";

interface Step extends Line {
  /** Python's exit code, if not 0. It is stated so that a script that fails throughout cannot pass. */
  readonly code?: number;
  /** An intended difference, listed in docs/reference/commands.md: what our CLI does instead. */
  readonly ours?: { code: number; text: RegExp };
}

const line = (text: string, more: Omit<Step, "args"> = {}): Step => ({
  args: text.split(" ").map((word) => word.replaceAll("_", " ")),
  ...more,
});
const mistake = (text: string, code = 1) => line(text, { code });

const SCRIPT: Step[] = [
  mistake("ls"),
  line("create-alias tahoe"),
  mistake("create-alias tahoe:"),
  mistake("create-alias a:b"),
  line("mkdir --format=mdmf", { save: "root" }),
  mistake("mkdir --format=CHK"),
  line("add-alias wörk: {root}"),
  mistake("add-alias bad URI:LIT:"),
  line("list-aliases"),
  line("list-aliases --readonly-uri"),
  line("list-aliases --json"),
  line("ls"),

  line("put {file}", { save: "chk" }),
  line("put {file} docs/big_file"),
  line("put - wörk:it's_%41?#&+.txt", { stdin: "odd" }),
  line("put - {root}:./e\u0301/😀", { stdin: "astral" }),
  line("put - {root}/é/\uff21", { stdin: "wide" }),
  line("put --mutable --private-key-path={key} - docs/ssk", { stdin: "one", save: "ssk" }),
  line("put - docs/ssk", { stdin: "two" }),
  line("put - {ssk}", { stdin: "three" }),
  line("put --format=mdmf {file} docs/mdmf"),
  mistake("put {file} /docs/x"),
  mistake("put {file} docs"),
  mistake("put {file} {chk}"),
  mistake("put --private-key-path={key} {file}"),
  mistake("put {file} nowhere:x"),
  line("get docs/ssk"),
  line("get {root}/it's_%41?#&+.txt -"),
  line("get --dir-cap={root} é/😀"),
  mistake("get docs/missing"),

  line("mkdir docs/sub/deeper/"),
  line("ls docs"),
  line("ls -lF docs/"),
  line("ls --uri --readonly-uri docs"),
  line("ls -l docs/big_file"),
  line("ls --json wörk:"),
  line("ls wörk:é"),
  mistake("ls docs/missing", 2),
  line("ls /"),
  line("ls docs//sub", { code: 144, ours: { code: 1, text: /^$/ } }),

  line("ln docs/big_file wörk:é/"),
  line("ln {chk} copy"),
  line("mv copy docs/sub/"),
  line("mv docs/sub/copy docs/sub/renamed"),
  line("mv docs/sub moved"),
  mistake("mv docs/ssk moved"),
  mistake("mv missing x"),
  mistake("mv {chk} unnamed", 2),
  line("unlink unnamed"),
  mistake("unlink unnamed"),
  mistake("unlink tahoe:"),
  line("unlink moved/deeper/"),
  line("ln tahoe: moved/cycle"),

  line("manifest"),
  line("manifest wörk:"),
  line("manifest --storage-index docs"),
  line("manifest --verify-cap docs"),
  line("manifest --repair-cap docs"),
  line("manifest --raw wörk:"),
  mistake("manifest missing"),
  line("stats"),
  line("stats --raw wörk:"),

  line("check docs/ssk {chk} URI:LIT: tahoe:"),
  line("check --raw URI:LIT:"),
  line("check --raw --add-lease {chk}"),
  line("check {degraded} {lost}"),
  line("check --verify {corrupt}"),
  mistake("check missing"),
  line("deep-check -v wörk:"),
  line("deep-check --raw wörk:é"),
  line("ln {degraded} wörk:degraded"),
  line("deep-check --add-lease wörk:"),
  line("deep-check --repair -v wörk:"),
  line("check --repair --verify {degraded}"),

  line("mkdir wörk:degraded/x", { ours: { code: 1, text: /^$/ } }),
  line("mv wörk:degraded tahoe:", { code: 1, ours: { code: 0, text: /^OK\n$/ } }),
  line("mv moved/renamed moved/cycle/moved/renamed"),
  line("ls moved", { ours: { code: 0, text: /^renamed$/m } }),
];

/** Hides what differs from run to run, keeping which keys and hashes are equal to which. */
function normalised(results: readonly Result[]): { code: number; text: string }[] {
  const numbers = new Map<string, number>();
  const numberOf = (key: string) => `<${numbers.getOrInsert(key, numbers.size)}>`;
  return results.map(({ code, text }, at) => {
    const { args } = SCRIPT[at];
    if (code === 0 && (args.includes("--json") || args.includes("--raw"))) {
      const documents = args[0] === "manifest" || args[0] === "deep-check"
        ? text.trim().split("\n")
        : [text];
      text = documents.map((json) => JSON.stringify(JSON.parse(json), steady, 1)).join("\n");
    }
    text = text.replace(/(?<![a-z2-7])(?:[a-z2-7]{52}|[a-z2-7]{26})(?![a-z2-7])/g, numberOf)
      .replace(/(seq\d+)-[a-z2-7]{4}-/g, "$1-")
      .replace(/[A-Z][a-z]{2} \d\d \d\d:\d\d/g, "DATE")
      .replace(/(size-directories|largest-directory): .*/g, "$1");
    return { code, text };
  });
}

/** Sorts keys. A directory's size depends on how many digits its times have. */
function steady(key: string, value: unknown): unknown {
  // Keys of our own, beside Python's.
  if ((key === "verdict" && value === "healthy") || key === "margin") return undefined;
  if (/^link..time$|^size-directories$|^largest-directory$/.test(key)) return typeof value;
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1));
}

gridTest("both CLIs do the same through both gateways", async (grid, step) => {
  const server = await grid.addServer();
  const shares = { needed: 1, happy: 1, total: 2 };
  const [theirs, ours] = await Promise.all([
    grid.addGateway({ by: "python", shares }),
    grid.addGateway({ shares }),
  ]);

  function sharesOf(cap: string): string {
    const index = toBase32((parseCap(cap) as ChkCap).storageIndex);
    return server.path("storage/shares", index.slice(0, 2), index);
  }

  async function damagedFile(gateway: GridNode, damage: (folder: string) => void) {
    const answer = await gateway.fetch("uri", { method: "PUT", body: randomBytes(500) });
    const cap = await answer.text();
    damage(sharesOf(cap));
    return cap;
  }

  async function run(by: Implementation, gateway: GridNode): Promise<Result[]> {
    const directory = grid.path(`${by}-${gateway.name}`);
    Deno.mkdirSync(`${directory}/private`, { recursive: true });
    Deno.writeTextFileSync(`${directory}/node.url`, gateway.url);
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const values = {
      file: `${directory}/file`,
      key: `${directory}/key.pem`,
      degraded: await damagedFile(gateway, (folder) => Deno.removeSync(`${folder}/1`)),
      lost: await damagedFile(gateway, (folder) => Deno.removeSync(folder, { recursive: true })),
      corrupt: await damagedFile(gateway, (folder) => {
        const share = Deno.readFileSync(`${folder}/1`);
        share[100] ^= 1;
        Deno.writeFileSync(`${folder}/1`, share);
      }),
    };
    Deno.writeFileSync(values.file, randomBytes(1152));
    Deno.writeTextFileSync(values.key, privateKey.export({ format: "pem", type: "pkcs1" }));
    const results = await runScript(by, SCRIPT, { directory, values });
    const key = SigningKey.fromDer(privateKey.export({ format: "der", type: "pkcs8" }));
    const keyed = results[SCRIPT.findIndex(({ save }) => save === "ssk")];
    assert.equal(keyed.text, `${formatCap(key.capOf("SDMF", false))}\n`, keyed.stderr);
    return results;
  }

  const pairs = [["python", theirs], ["ours", theirs], ["ours", ours], ["python", ours]] as const;
  const runs = pairs.map(([by, gateway]) => run(by, gateway));
  await Promise.allSettled(runs);
  const norm = normalised(await runs[0]);
  for (const [index, [by, gateway]] of pairs.entries()) {
    await step(`CLI: ${by}, gateway: ${gateway.runBy}`, async () => {
      const results = await runs[index];
      const differences = normalised(results).flatMap(({ code, text }, at) => {
        const { args, code: stated = 0, ours: instead } = SCRIPT[at];
        const { stderr } = results[at];
        const wanted = by === "ours" && instead || { code: stated, text: norm[at].text };
        const same = typeof wanted.text === "string"
          ? wanted.text === text
          : wanted.text.test(text);
        const leaks = by === "ours" && /internal error|URI:[\w-]+:[a-z2-7]{26}/.test(stderr);
        if (same && code === wanted.code && !leaks) return [];
        return `$ tahoe ${args.join(" ")}\nwanted ${wanted.code}:\n${wanted.text}\n` +
          `got ${code}:\n${text}\n${stderr}`;
      });
      assert(differences.length === 0, differences.join("\n"));
    });
  }

  await step("--strict, and walks that meet a lost directory", async () => {
    const codeOf = async (...args: string[]) => (await ours.cli(args)).code;
    const degraded = await damagedFile(ours, (folder) => Deno.removeSync(`${folder}/1`));
    const root = (await ours.cliOk(["mkdir"])).text.trim();
    const lost = (await ours.cliOk(["mkdir", `${root}/a`])).text.trim();
    await ours.cliOk(["put", "-", `${root}/b/file`], { stdin: "text" });
    assert.equal(await codeOf("deep-check", "--strict", root), 0);
    assert.equal(await codeOf("check", "--strict", degraded), 2);
    assert.equal(await codeOf("check", "--strict", "--repair", degraded), 0);
    Deno.removeSync(sharesOf(lost), { recursive: true });
    assert.equal(await codeOf("check", "--strict", lost, root), 3);
    assert.equal(await codeOf("stats", root), 1);
    const walked = await ours.cli(["deep-check", "-v", root]);
    assertFails(walked, /^ERROR: 'a': /);
    assert.match(walked.text, /'b\/file': Healthy.*\ndone: 4 objects checked, 3 healthy/);
    assertFails(await ours.cli(["mv", `${root}/b`, `${root}/b/c/`]), /target is inside it/);
    const through = ["-u", theirs.url, root];
    for (const walk of ["manifest", "deep-check"]) assert.equal(await codeOf(walk, ...through), 1);
  });
});
