// `deno task test [PATH...] [--filter=NAME]`. With arguments, only those tests run.

import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { writeAll } from "../config/durable.ts";
import { textOf } from "../core/bytes.ts";
import { messageOf } from "../core/errors.ts";
import { filesUnder, productFiles, ROOT } from "./checkout.ts";
import { tahoeOf } from "./grid/implementations.ts";
import { installSystemPackages } from "./system_packages.ts";

/** One test file can run a dozen processes, so more at once would only run out of memory. */
const MAX_JOBS = 4;
const SUMMARY = /^(?:ok|FAILED) \| (\d+) passed.*? \| (\d+) failed[^|\n]*(?:\| (\d+) ignored)?/gm;

const tally = { passed: 0, failed: 0, skipped: 0 };
const failedStages: string[] = [];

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

async function runTests(): Promise<void> {
  const jobs = Deno.env.get("DENO_JOBS") ?? Math.min(navigator.hardwareConcurrency, MAX_JOBS);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["test", "--allow-all", "--no-check", "--parallel", ...Deno.args],
    cwd: ROOT,
    env: { DENO_JOBS: String(jobs), ...(Deno.stdout.isTerminal() ? {} : { NO_COLOR: "1" }) },
    stdin: "null",
    stdout: "piped",
  }).spawn();
  let output = "";
  for await (const chunk of child.stdout) {
    await writeAll(Deno.stdout, chunk);
    output += textOf(chunk);
  }
  const { code } = await child.status;
  const summary = [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1);
  const [passed = 0, failed = 0, skipped = 0] = summary?.slice(1).map((n) => Number(n ?? 0)) ?? [];
  tally.passed += passed;
  tally.failed += failed;
  tally.skipped += skipped;
  if (failed > 0) return;
  if (code !== 0) throw new Error(`deno test exited with ${code}`);
  if (passed === 0) throw new Error("no test ran");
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
