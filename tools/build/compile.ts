// The release route: `deno compile`, which downloads its base binary, denort, unless it has it.

import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { CACHE } from "../checkout.ts";
import { run } from "../grid/process.ts";

const DENORT_SOURCE = "https://dl.deno.land/";
const PROBE_TIMEOUT = 3_000;
/** Enough to compile with a denort that is already here, and no time to wait on a silent network. */
const OFFLINE_TIMEOUT = 7_000;
const ONLINE_TIMEOUT = 600_000;

/** For the platform `target`, by default this one. */
export async function compile(
  bundlePath: string,
  target?: string,
): Promise<Uint8Array | { failure: string }> {
  // Deno adds the suffix for Windows if it is missing.
  const output = join(CACHE, "compiled.exe");
  const flags = ["--allow-all", "--quiet", "--no-config", "--no-lock", "--no-npm", "--no-check"];
  flags.push("--v8-flags=--max-semi-space-size=4"); // As in launcher.sh.
  if (target) flags.push(`--target=${target}`);
  const timeout = await answers(DENORT_SOURCE) ? ONLINE_TIMEOUT : OFFLINE_TIMEOUT;
  const outcome = await run(
    [Deno.execPath(), "compile", ...flags, `--output=${output}`, bundlePath],
    { env: { DENO_NO_PACKAGE_JSON: "1", RUST_BACKTRACE: "0" }, timeout },
  ).catch(() => undefined);
  if (!outcome) return { failure: `denort did not arrive from ${DENORT_SOURCE} in time` };
  if (outcome.code !== 0) return { failure: stripVTControlCharacters(outcome.stderr).trim() };
  const executable = await Deno.readFile(output);
  await Deno.remove(output);
  return executable;
}

function answers(url: string): Promise<boolean> {
  return fetch(url, { method: "HEAD", signal: AbortSignal.timeout(PROBE_TIMEOUT) })
    .then(() => true, () => false);
}
