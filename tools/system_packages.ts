// Programs that tests need and that only the system's package manager can supply.

import { run, runOk } from "./grid/process.ts";

/** Debian packages, each with a shell command that succeeds when it is not needed. */
const DEBIAN_PACKAGES: Readonly<Record<string, string>> = {
  "git-annex": "command -v git-annex",
  "python3-venv": "python3 -c 'import ensurepip'",
  chromium: "command -v chromium",
  curl: "command -v curl",
  duplicity: "command -v duplicity",
};

const INSTALL_TIMEOUT = 900_000;

export async function installSystemPackages(): Promise<void> {
  const missing: string[] = [];
  for (const [name, probe] of Object.entries(DEBIAN_PACKAGES)) {
    if (!await succeeds(probe)) missing.push(name);
  }
  if (missing.length === 0) return;
  if (Deno.uid() !== 0 || !await succeeds("command -v apt-get")) {
    throw new Error(
      `the tests need system packages that are missing: ${missing.join(", ")}\n` +
        `hint: on Debian or Ubuntu, run \`sudo apt-get install ${missing.join(" ")}\``,
    );
  }
  console.log(`Installing ${missing.join(", ")}`);
  const options = { env: { DEBIAN_FRONTEND: "noninteractive" }, timeout: INSTALL_TIMEOUT };
  await runOk(["apt-get", "update"], options);
  await runOk(["apt-get", "install", "--yes", "--no-install-recommends", ...missing], options);
}

async function succeeds(command: string): Promise<boolean> {
  return (await run(["/bin/sh", "-c", command])).code === 0;
}
