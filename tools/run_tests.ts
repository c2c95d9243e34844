// `deno task test [PATH...] [--filter=NAME]`. With arguments, only those tests run.

import { join, relative, resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { textOf } from "../base/bytes.ts";
import { messageOf } from "../base/errors.ts";
import { filesUnder, productFiles, ROOT } from "./checkout.ts";
import { tahoeOf } from "./grid/implementations.ts";
import { installSystemPackages } from "./system_packages.ts";

/** One test file can run a dozen processes, so more at once would only run out of memory. */
const MAX_JOBS = 4;
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed.*? \| (\d+) failed[^|\n]*(?:\| (\d+) ignored)?/gm;

const tally = { passed: 0, failed: 0, skipped: 0 };
const failedStages: string[] = [];
/** Printed last, where they are looked for. */
const failures: string[] = [];

/** A stage that fails counts as one failed test, and the rest still run. */
async function stage(name: string, action: () => Promise<unknown>): Promise<void> {
  console.log(`== ${name}`);
  try {
    await action();
  } catch (error) {
    console.error(messageOf(error));
    failedStages.push(name);
    tally.failed++;
  }
}

async function deno(...args: string[]): Promise<void> {
  const { code } = await new Deno.Command(Deno.execPath(), { args, cwd: ROOT }).spawn().status;
  if (code !== 0) throw new Error(`deno ${args[0]} exited with ${code}`);
}

async function checkTypes(): Promise<void> {
  const files = [...await productFiles(), ...await filesUnder(join(ROOT, "tools"))];
  await deno("check", "--quiet", ...files.filter((file) => file.endsWith(".ts")));
}

/** In one process, a child that one file starts would briefly hold the ports and locks of another. */
async function runFile(file: string, flags: readonly string[]): Promise<void> {
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["test", "--allow-all", "--no-check", ...flags, file],
    cwd: ROOT,
    env: Deno.stdout.isTerminal() ? {} : { NO_COLOR: "1" },
    stdin: "null",
  }).output();
  const output = textOf(stdout) + textOf(stderr);
  const summary = [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1);
  const [passed = 0, failed = 0, skipped = 0] = summary?.slice(1).map((n) => Number(n ?? 0)) ?? [];
  tally.passed += passed;
  tally.failed += Math.max(failed, code === 0 ? 0 : 1);
  tally.skipped += skipped;
  if (code !== 0) failures.push(`${relative(ROOT, file)} exited with ${code}:\n${output}`);
  else if (passed + skipped > 0) console.log(output.trim());
}

async function runTests(): Promise<void> {
  const flags = Deno.args.filter((arg) => arg.startsWith("-"));
  const paths = Deno.args.filter((arg) => !flags.includes(arg)).map((path) => resolve(path));
  const found = await Promise.all(
    (paths.length > 0 ? paths : [join(ROOT, "tests")]).map(async (path) =>
      path.endsWith(".ts") ? [path] : (await filesUnder(path)).filter((f) => f.endsWith("_test.ts"))
    ),
  );
  const waiting = found.flat().values();
  // One more than there are cores, since many tests spend their time waiting.
  const jobs = Deno.env.get("DENO_JOBS") ?? Math.min(navigator.hardwareConcurrency + 1, MAX_JOBS);
  await Promise.all(Array.from({ length: Number(jobs) }, async () => {
    for (const file of waiting) await runFile(file, flags);
  }));
  for (const failure of failures) console.log(`\n${failure}`);
  if (tally.passed + failures.length === 0) throw new Error("no test ran");
}

if (Deno.args.length === 0) {
  await stage("format", () => deno("fmt", "--check"));
  await stage("lint", () => deno("lint"));
  await stage("types", checkTypes);
}
await stage("build", () => tahoeOf("ours"));
await stage("system packages", installSystemPackages);
await stage("Python peer", () => tahoeOf("python"));
await stage("tests", runTests);

if (failedStages.length > 0) console.log(`Failed stages: ${failedStages.join(", ")}`);
if (tally.skipped > 0) console.log(`Skipped: ${tally.skipped}`);
console.log(`${tally.passed} passed, ${tally.failed} failed`);
Deno.exit(tally.failed > 0 ? 1 : 0);
