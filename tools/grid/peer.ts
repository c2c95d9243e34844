// Python Tahoe-LAFS, installed on first use into a virtual environment in the checkout's cache.

import { join } from "node:path";
import { unlessMissing } from "../../base/errors.ts";
import { CACHE, exclusively } from "../checkout.ts";
import { run, runOk } from "./process.ts";

const ENVIRONMENT = join(CACHE, "peer");
const REQUIREMENTS = join(import.meta.dirname!, "requirements.txt");
/** Written last, so that an interrupted install is started again. */
const RECEIPT = join(ENVIRONMENT, "installed.txt");
const INSTALL_TIMEOUT = 900_000;

/** Versions that the pinned releases support, in order of preference. */
const PYTHON_VERSIONS = ["3.11", "3.12", "3.10"];

let installation: Promise<void> | undefined;

/** The path of one of the peer's programs: `tahoe`, `python`, `twist` and so on. */
export async function peerProgram(name: string): Promise<string> {
  await (installation ??= exclusively("peer", install));
  return programPath(name);
}

function programPath(name: string): string {
  return join(ENVIRONMENT, "bin", name);
}

async function install(): Promise<void> {
  // A virtual environment holds its own path, so it does not survive a move.
  const wanted = `# ${ENVIRONMENT}\n${await Deno.readTextFile(REQUIREMENTS)}`;
  const installed = await Deno.readTextFile(RECEIPT).catch(unlessMissing);
  const python = programPath("python");
  if (installed === wanted && await Deno.stat(python).catch(unlessMissing)) return;

  console.error(`Installing Python Tahoe-LAFS into ${ENVIRONMENT}`);
  await Deno.remove(RECEIPT).catch(unlessMissing);
  await runOk([await findPython(), "-m", "venv", "--clear", ENVIRONMENT]);
  await runOk([python, "-m", "pip", "install", "--quiet", "--no-deps", "-r", REQUIREMENTS], {
    timeout: INSTALL_TIMEOUT,
  });
  await runOk([programPath("tahoe"), "--version"]);
  await Deno.writeTextFile(RECEIPT, wanted);
}

async function findPython(): Promise<string> {
  const probe = "import ensurepip, sys; print('%d.%d' % sys.version_info[:2])";
  for (const name of ["python3", ...PYTHON_VERSIONS.map((version) => `python${version}`)]) {
    const outcome = await run([name, "-c", probe]).catch(unlessMissing);
    if (outcome && PYTHON_VERSIONS.includes(outcome.text.trim())) return name;
  }
  throw new Error(
    `Python Tahoe-LAFS needs Python ${PYTHON_VERSIONS.toSorted().join(" or ")} on PATH, ` +
      "with its venv module (on Debian, the package python3-venv)",
  );
}
